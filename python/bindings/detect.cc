// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "bindings.h"
#include "detect/frame_detector.h"
#include "detect/soft_symbols.h"
#include "python_detector.h"

#include <cstdint>
#include <optional>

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

/// A user's function gives no labels, so each bit is decided by its a-posteriori LLR.
void decide_labels(const alphabet& symbols, size_t vectors, const pass_arrays& arrays)
{
    size_t bit = 0;
    for (size_t i = 0; i < vectors * symbols.streams; ++i) {
        int32_t label = 0;
        for (int b = symbols[static_cast<int>(i % symbols.streams)].bits; b > 0; --b, ++bit)
            label = label << 1 |
                    (arrays.extrinsic[bit] + (arrays.priors ? arrays.priors[bit] : 0) > 0);
        arrays.labels[i] = label;
    }
    std::fill_n(arrays.nodes, vectors, 0);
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
    validate_vector_bits(options, symbols.bits);
    frame_detector detector(options);
    array<float> extrinsic({count, bits});
    array<int32_t> labels({count, streams});
    array<int64_t> nodes(count);
    std::optional<array<cfloat>> mean;
    std::optional<array<float>> variance;
    if (soft) {
        mean = array<cfloat>({count, streams});
        variance = array<float>({count, streams});
    }
    // Users' detectors are given zeros on a first pass, and the search is quicker with none.
    const bool informed = priors && std::any_of(priors->data(), priors->data() + priors->size(),
                                                [](float llr) { return llr != 0; });
    const pass_arrays all{y.data(), informed ? priors->data() : nullptr,
                          extrinsic.mutable_data(), labels.mutable_data(),
                          nodes.mutable_data()};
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
        const py::ssize_t in_cache = shared ? 256 : 64; // of Q and R
        const py::ssize_t chunk = options.function ? count : in_cache;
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
            tally += detector.detect(part, 0, size,
                                     {options.llr_max, options.max_nodes, false, 0, &poll});
            if (options.function)
                decide_labels(symbols, size, part);
            if (mean && variance)
                soft_symbols(symbols, size, part.extrinsic, part.priors, mean->mutable_data(at),
                             variance->mutable_data(at));
        }
    }
    return py::make_tuple(extrinsic, labels, nodes, tally.budget_hits, mean, variance);
}

/// Whether it is an array that needs no conversion, with this many axes.
template <class T>
bool is_plain(const py::handle& value, py::ssize_t axes)
{
    if (!py::isinstance<py::array_t<T, py::array::c_style>>(value))
        return false;
    const auto values = py::reinterpret_borrow<py::array>(value);
    return values.ndim() == axes &&
           reinterpret_cast<uintptr_t>(values.data()) % alignof(T) == 0;
}

/// `detect` for arguments as a user's detector is given them, or else None. Python's checks
/// would take as long as 15 vectors do.
py::object detect_plain(const py::object& y, const py::object& channel,
                        const py::object& noise_var, const py::object& points,
                        const py::object& priors, const detector_options& options)
{
    if (!is_plain<cfloat>(y, 2) || !is_plain<cfloat>(channel, 3) ||
        !py::isinstance<py::float_>(noise_var) || !is_plain<cfloat>(points, 1) ||
        !is_plain<float>(priors, 2))
        return py::none();
    const auto received = py::reinterpret_borrow<array<cfloat>>(y);
    const auto matrices = py::reinterpret_borrow<array<cfloat>>(channel);
    const auto set = py::reinterpret_borrow<array<cfloat>>(points);
    const auto llrs = py::reinterpret_borrow<array<float>>(priors);
    const auto variance = noise_var.cast<double>();
    const py::ssize_t streams = matrices.shape(2);
    const py::ssize_t bits = streams > 0 ? llrs.shape(1) / streams : 0;
    if (!(variance > 0) || matrices.shape(0) != received.shape(0) ||
        matrices.shape(1) != received.shape(1) || llrs.shape(0) != received.shape(0) ||
        streams > max_levels || received.shape(1) < 1 || received.shape(1) > max_antennas ||
        bits < 1 || bits > max_symbol_bits || llrs.shape(1) != bits * streams ||
        set.size() != py::ssize_t{1} << bits)
        return py::none();
    array<double> noise(1);
    *noise.mutable_data() = variance;
    return detect(received, matrices, noise, {set}, llrs, options, false);
}

} // namespace

void bind_detect(py::module_& m)
{
    using options = detector_options;
    py::class_<options>(m, "detector_options")
        .def(py::init<>())
        .def_readwrite("detector", &options::detector)
        .def_readwrite("qr", &options::qr)
        .def_readwrite("llr_max", &options::llr_max)
        .def_readwrite("max_nodes", &options::max_nodes)
        .def_readwrite("tight_priors", &options::tight_priors)
        .def_readwrite("list_size", &options::list_size)
        .def_readwrite("llr_scale", &options::llr_scale)
        .def_readwrite("clipped_scale", &options::clipped_scale)
        .def_readwrite("ep_iterations", &options::ep_iterations)
        .def_readwrite("frame_budget", &options::frame_budget)
        .def("set_function",
             [](options& self, py::object function, bool in_block) {
                 self.function = python_detector(std::move(function), in_block);
             })
        .def("validate", [](const options& self) { validate(self); })
        .def("validate_vector_bits", &validate_vector_bits);
    m.def("end_callbacks", &python_pass::give_no_more,
          py::call_guard<py::gil_scoped_release>());
    m.def("qam", [](int size) { return to_array(qam(size)); });
    m.def("detect", &detect);
    m.def("detect_plain", &detect_plain);
    m.def("instruction_sets", &instruction_sets,
          "The instruction sets that this machine can run, fastest first.");
    m.def("instruction_set", &instruction_set, "The instruction set that the kernels use.");
    m.def("set_instruction_set", &set_instruction_set, "name"_a,
          "Makes every kernel use this instruction set.");
}

} // namespace gr::turbomimo
