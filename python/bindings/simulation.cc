// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings.h"
#include "code/ldpc/lifting.h"
#include "frame/iterative_receiver.h"

namespace gr::turbomimo
{
namespace
{

using namespace pybind11::literals;

/// y is (frames, vectors, rx) and channel (frames, tones, rx, streams).
py::tuple iterate(const frame_format& format, const array<cfloat>& y,
                  const array<cfloat>& channel, double noise_var,
                  const detector_options& options, int iterations, bcjr_metric metric,
                  const py::function& check, int sweeps, bool shortcuts)
{
    iterative_receiver receiver(format, static_cast<int>(y.shape(2)), options, iterations,
                                {metric, sweeps}, shortcuts);
    array<uint8_t> bits({y.shape(0), py::ssize_t{iterations}, py::ssize_t{format.info_bits()}});
    std::vector<int64_t> nodes(iterations);
    std::vector<double> seconds(iterations);
    {
        const py::gil_scoped_release unlocked;
        const poll_hook poll = signal_poll(check);
        for (py::ssize_t frame = 0; frame < y.shape(0); ++frame)
            receiver.receive(y.data(frame), channel.data(frame), channel.shape(1), noise_var,
                             bits.mutable_data(frame), nodes.data(), seconds.data(), poll);
    }
    return py::make_tuple(bits, to_array(nodes), to_array(seconds));
}

/// A base matrix of up to 32 rows to its shifts, with -1 for none.
array<int32_t> shifts_for(const array<uint8_t>& ones, int lifting)
{
    base_matrix base(ones.shape(1));
    for (py::ssize_t row = 0; row < ones.shape(0); ++row)
        for (py::ssize_t column = 0; column < ones.shape(1); ++column)
            base[column] |= uint32_t{ones.at(row, column)} << row;
    array<int32_t> shifts({ones.shape(0), ones.shape(1)});
    std::fill_n(shifts.mutable_data(), shifts.size(), -1);
    const ldpc_graph graph = lift(base, lifting);
    for (const ldpc_graph::block& b : graph.blocks)
        shifts.mutable_at(b.layer, b.column) = b.shift;
    return shifts;
}

} // namespace

void bind_simulation(py::module_& m)
{
    m.def("iterate", &iterate, "format"_a, "y"_a, "channel"_a, "noise_var"_a, "options"_a,
          "iterations"_a, "metric"_a, "check"_a, "sweeps"_a = ldpc_code::default_sweeps,
          "shortcuts"_a = false);
    m.def("lift", &shifts_for);
}

} // namespace gr::turbomimo
