// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings.h"
#include "detect/frame_detector.h"

namespace gr::turbomimo
{
namespace
{

using namespace pybind11::literals;

/// `channel` and `noise_var` each have one entry, or one per vector; the second needs the
/// first.
py::tuple detect(const array<cfloat>& y, const array<cfloat>& channel,
                 const array<double>& noise_var, const array<cfloat>& points,
                 const std::optional<array<float>>& priors, const detector_options& options)
{
    const constellation symbols(to_vector(points));
    const py::ssize_t count = y.shape(0);
    const py::ssize_t rx = y.shape(1);
    const py::ssize_t streams = channel.shape(2);
    const py::ssize_t bits = streams * symbols.bits;
    validate_antennas(static_cast<int>(rx), static_cast<int>(streams));
    frame_detector detector(options);
    array<float> extrinsic({count, bits});
    array<int32_t> labels({count, streams});
    array<int64_t> nodes(count);
    const pass_arrays all{y.data(), priors ? priors->data() : nullptr, extrinsic.mutable_data(),
                          labels.mutable_data(), nodes.mutable_data()};
    const py::ssize_t channel_step = channel.shape(0) == count;
    const py::ssize_t noise_step = noise_var.size() == count;
    search_tally tally;
    {
        const py::gil_scoped_release unlocked;
        const poll_hook poll = signal_poll();
        const py::ssize_t chunk = channel_step ? 64 : 256; // so that Q and R stay in cache
        for (py::ssize_t at = 0; at < count; at += chunk) {
            const size_t size = std::min(chunk, count - at);
            detector.prepare(symbols, static_cast<int>(rx), static_cast<int>(streams), size,
                             channel.data() + at * channel_step * rx * streams,
                             channel_step ? size : 1, noise_var.data() + at * noise_step,
                             channel_step * noise_step);
            const pass_arrays part{
                all.y + at * rx, all.priors ? all.priors + at * bits : nullptr,
                all.extrinsic + at * bits, all.labels + at * streams, all.nodes + at};
            tally += detector.detect(part, 0, size, {options.llr_max, options.max_nodes}, poll);
        }
    }
    return py::make_tuple(extrinsic, labels, nodes, tally.budget_hits);
}

} // namespace

void bind_detect(py::module_& m)
{
    py::class_<detector_options>(m, "detector_options")
        .def(py::init([](std::string detector, std::string qr, float llr_max, int64_t max_nodes,
                         bool tight_priors, int list_size, float llr_scale,
                         float clipped_scale) {
            detector_options options{std::move(detector), std::move(qr), llr_max,
                                     max_nodes,           tight_priors,  list_size,
                                     llr_scale,           clipped_scale};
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
