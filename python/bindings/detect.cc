// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "bindings.h"
#include "detect/frame_detector.h"
#include "detect/soft_symbols.h"

namespace gr::turbomimo
{
namespace
{

using namespace pybind11::literals;

/// The part of `all` that is for `count` vectors from `first` on.
channel_state part_of(channel_state all, size_t streams, size_t first, size_t count)
{
    if (all.matrix_count > 1) {
        all.matrices += first * all.rx * streams;
        all.matrix_count = count;
    }
    if (all.noise_count > 1) {
        if (all.covariances)
            all.covariances += first * all.rx * all.rx;
        else
            all.variances += first;
        all.noise_count = count;
    }
    return all;
}

/// `channel` and `noise` each have one entry, or one per vector. `noise` holds doubles, or
/// matrices of complex doubles.
py::tuple detect(const array<cfloat>& y, const array<cfloat>& channel, const py::array& noise,
                 const std::vector<array<cfloat>>& points,
                 const std::optional<array<float>>& priors, const detector_options& options,
                 bool soft)
{
    const py::ssize_t count = y.shape(0);
    const py::ssize_t rx = y.shape(1);
    const py::ssize_t streams = channel.shape(2);
    const alphabet symbols(to_vectors(points), static_cast<int>(streams));
    const py::ssize_t bits = symbols.bits;
    validate_antennas(static_cast<int>(rx), static_cast<int>(streams));
    frame_detector detector(options);
    array<float> extrinsic({count, bits});
    array<int32_t> labels({count, streams});
    array<int64_t> nodes(count);
    array<cfloat> mean({soft ? count : 0, streams});
    array<float> variance({soft ? count : 0, streams});
    const pass_arrays all{y.data(), priors ? priors->data() : nullptr, extrinsic.mutable_data(),
                          labels.mutable_data(), nodes.mutable_data()};
    const bool coloured = noise.ndim() == 3;
    const channel_state state{static_cast<int>(rx),
                              channel.data(),
                              static_cast<size_t>(channel.shape(0)),
                              coloured ? nullptr : static_cast<const double*>(noise.data()),
                              static_cast<size_t>(noise.shape(0)),
                              coloured ? static_cast<const cdouble*>(noise.data()) : nullptr};
    const bool shared = state.matrix_count == 1 && state.noise_count == 1;
    search_tally tally;
    {
        const py::gil_scoped_release unlocked;
        const poll_hook poll = signal_poll();
        const py::ssize_t chunk = shared ? 256 : 64; // so that Q and R stay in cache
        for (py::ssize_t at = 0; at < count; at += chunk) {
            const size_t size = std::min(chunk, count - at);
            if (at == 0 || !shared || options.detector == "list") // whose lists are by vector
                detector.prepare(symbols, size, part_of(state, streams, at, size));
            if (const auto bad = detector.first_bad_covariance())
                throw std::invalid_argument(concat(
                    "noise_var[", at + *bad, "] must be Hermitian and positive definite"));
            const pass_arrays part{
                all.y + at * rx, all.priors ? all.priors + at * bits : nullptr,
                all.extrinsic + at * bits, all.labels + at * streams, all.nodes + at};
            tally += detector.detect(part, 0, size, {options.llr_max, options.max_nodes}, poll);
            if (soft)
                soft_symbols(symbols, size, part.extrinsic, part.priors, mean.mutable_data(at),
                             variance.mutable_data(at));
        }
    }
    if (soft)
        return py::make_tuple(extrinsic, labels, nodes, tally.budget_hits, mean, variance);
    return py::make_tuple(extrinsic, labels, nodes, tally.budget_hits);
}

} // namespace

void bind_detect(py::module_& m)
{
    py::class_<detector_options>(m, "detector_options")
        .def(py::init([](std::string detector, std::string qr, float llr_max, int64_t max_nodes,
                         bool tight_priors, int list_size, float llr_scale, float clipped_scale,
                         int ep_iterations) {
            detector_options options{std::move(detector), std::move(qr), llr_max,
                                     max_nodes,           tight_priors,  list_size,
                                     llr_scale,           clipped_scale, ep_iterations};
            validate(options);
            return options;
        }));
    m.def("qam", [](int size) { return to_array(qam(size)); });
    m.def("detect", &detect);
    m.def("instruction_sets", &instruction_sets,
          "The instruction sets that this machine can run, fastest first.");
    m.def("instruction_set", &instruction_set, "The instruction set that the kernels use.");
    m.def("set_instruction_set", &set_instruction_set, "name"_a,
          "Makes every kernel use this instruction set.");
}

} // namespace gr::turbomimo
