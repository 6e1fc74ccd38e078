// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings.h"
#include "code/bcjr.h"

namespace gr::turbomimo
{
namespace
{

/// Without `with_info`, the information LLRs are left out, as on a block's early passes.
py::tuple decode(const array<float>& llrs, const conv_code& code, bool terminated,
                 bcjr_metric metric, bool generic, bool with_info)
{
    const size_t steps = llrs.shape(1) / code.outputs();
    array<float> info({static_cast<size_t>(llrs.shape(0)), with_info ? steps : 0});
    float* next_info = info.mutable_data();
    const poll_hook poll = signal_poll();
    const auto extrinsic =
        map_rows<float>(llrs, llrs.shape(1), [&](const float* in, float* out) {
            const bcjr_task task{
                code, in, steps, terminated, out, with_info ? next_info : nullptr, poll};
            if (generic)
                generic_bcjr(task, metric == bcjr_metric::log_map);
            else
                bcjr(task, metric);
            next_info += with_info ? steps : 0;
        });
    return py::make_tuple(extrinsic, info);
}

} // namespace

void bind_codes(py::module_& m)
{
    py::class_<conv_code>(m, "conv_code")
        .def(py::init<std::vector<int>>())
        .def_property_readonly(
            "generators",
            [](const conv_code& c) { return py::tuple(py::cast(c.generators())); })
        .def_property_readonly("constraint_length",
                               [](const conv_code& c) { return c.memory() + 1; })
        .def("_encode", [](const conv_code& c, const array<uint8_t>& bits) {
            return map_rows<uint8_t>(
                bits, bits.shape(1) * c.outputs(),
                [&](const uint8_t* in, uint8_t* out) { c.encode(in, bits.shape(1), out); });
        });

    py::enum_<bcjr_metric>(m, "bcjr_metric")
        .value("max_log", bcjr_metric::max_log)
        .value("log_map", bcjr_metric::log_map)
        .value("fixed_point", bcjr_metric::fixed_point);
    m.def("bcjr", &decode);
}

} // namespace gr::turbomimo
