// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings.h"
#include "code/bcjr.h"
#include "code/ldpc/codewords.h"
#include "python_function.h"
#include <gnuradio/turbomimo/user_code.h>

#include <cstring>

namespace gr::turbomimo
{
namespace
{

/// Without `with_info`, the information LLRs are left out, as on a block's early passes.
py::tuple decode(const array<float>& llrs, const conv_code& code, bool terminated,
                 bcjr_metric metric, bool generic, bool with_info)
{
    const size_t steps = llrs.shape(1) / code.outputs();
    code.require_length(steps);
    array<float> info({static_cast<size_t>(llrs.shape(0)), with_info ? steps : 0});
    float* next_info = info.mutable_data();
    const poll_hook poll = signal_poll();
    const auto extrinsic =
        map_rows<float>(llrs, llrs.shape(1), [&](const float* in, float* out) {
            const bcjr_task task{
                code, in, steps, terminated, out, with_info ? next_info : nullptr, poll};
            if (generic)
                exact_bcjr(task, metric == bcjr_metric::log_map);
            else
                bcjr(task, metric);
            next_info += with_info ? steps : 0;
        });
    return py::make_tuple(extrinsic, info);
}

/// Returns the extrinsic LLRs, the information bits' LLRs, and which words' checks hold.
py::tuple decode_ldpc(const array<float>& llrs, const ldpc_code& code, decoder_options options)
{
    const size_t words = llrs.shape(0);
    const size_t k = code.k();
    const size_t n = code.n();
    array<float> extrinsic({words, n});
    array<float> info({words, k});
    array<uint8_t> ok(static_cast<py::ssize_t>(words));
    std::fill_n(ok.mutable_data(), words, 0);
    {
        const py::gil_scoped_release unlocked;
        std::vector<uint8_t> bits(words * k);
        ldpc_codewords(code, 1, k, n)
            .decode({llrs.data(), words, ok.mutable_data(), bits.data(),
                     extrinsic.mutable_data(), true, options, signal_poll()},
                    info.mutable_data());
    }
    return py::make_tuple(extrinsic, info, ok);
}

/// The functions are those of `_code/own.py`, which check the sizes of their answers.
class python_code : public user_code
{
public:
    python_code(int k, int n, py::object encode, py::object decode)
        : d_k(k), d_n(n), d_encode(std::move(encode)), d_decode(std::move(decode))
    {
    }

    int k() const override { return d_k; }
    int n() const override { return d_n; }

    void encode(const uint8_t* bits, size_t words, uint8_t* coded) const override
    {
        const auto answer = d_encode({reinterpret_cast<const char*>(bits), words * d_k});
        if (!answer)
            throw code_error("the code's encode() failed, or was cut short by a stop");
        std::memcpy(coded, answer->data(), words * d_n);
    }

    void decode(const float* llrs, size_t words, float* extrinsic, float* info) const override
    {
        const size_t size = words * d_n * sizeof(float);
        const auto answer = d_decode({reinterpret_cast<const char*>(llrs), size});
        if (!answer)
            throw code_error("the code's decode() failed, or was cut short by a stop");
        std::memcpy(extrinsic, answer->data(), size);
        std::memcpy(info, answer->data() + size, words * d_k * sizeof(float));
    }

private:
    int d_k, d_n;
    python_function d_encode, d_decode;
};

void bind_user_code(py::module_& m)
{
    using held = std::shared_ptr<user_code>;
    py::class_<user_code, held>(m, "user_code")
        .def(py::init([](int k, int n, py::object encode, py::object decode) -> held {
            return std::make_shared<python_code>(k, n, std::move(encode), std::move(decode));
        }))
        .def_static("uncoded",
                    [] { return std::const_pointer_cast<user_code>(user_code::uncoded()); })
        .def_property_readonly("k", &user_code::k)
        .def_property_readonly("n", &user_code::n);
}

void bind_ldpc(py::module_& m)
{
    py::class_<ldpc_code>(m, "ldpc_code")
        .def(py::init(&ldpc_code::named))
        .def(py::init([](int rows, int columns, const array<int32_t>& ones,
                         const array<int32_t>& info, const array<int32_t>& punctured) {
            return ldpc_code(
                {rows, columns, to_vector(ones), to_vector(info), to_vector(punctured)});
        }))
        .def_readonly_static("_max_side", &ldpc_code::max_side)
        .def_readonly_static("_max_ones", &ldpc_code::max_ones)
        .def_readonly_static("_default_sweeps", &ldpc_code::default_sweeps)
        .def_readonly_static("_max_sweeps", &ldpc_code::max_sweeps)
        .def_property_readonly("name", &ldpc_code::name)
        .def_property_readonly("k", &ldpc_code::k)
        .def_property_readonly("n", &ldpc_code::n)
        .def_property_readonly("info_columns",
                               [](const ldpc_code& c) { return to_array(c.info_columns()); })
        .def_property_readonly("sent_columns",
                               [](const ldpc_code& c) { return to_array(c.sent_columns()); })
        .def("_columns",
             [](const ldpc_code& c) {
                 const ldpc_tables& tables = c.tables();
                 return py::make_tuple(to_array(tables.chosen_info),
                                       to_array(tables.punctured));
             })
        .def("_checks",
             [](const ldpc_code& c) {
                 const ldpc_code::matrix checks = c.checks();
                 return py::make_tuple(checks.rows, checks.columns, to_array(checks.ones));
             })
        .def("_encode", [](const ldpc_code& c, const array<uint8_t>& bits) {
            array<uint8_t> coded({bits.shape(0), py::ssize_t{c.n()}});
            {
                const py::gil_scoped_release unlocked;
                const poll_hook poll = signal_poll();
                constexpr py::ssize_t chunk = 256;
                for (py::ssize_t at = 0; at < bits.shape(0); at += chunk, poll())
                    c.encode(bits.data(at), std::min(chunk, bits.shape(0) - at),
                             coded.mutable_data(at));
            }
            return coded;
        });
    py::class_<decoder_options>(m, "decoder_options").def(py::init<bcjr_metric, int>());
    m.def("ldpc", &decode_ldpc);
}

} // namespace

void bind_codes(py::module_& m)
{
    py::class_<conv_code>(m, "conv_code")
        .def(py::init<std::vector<int>, int, bool>())
        .def_property_readonly("feedback",
                               [](const conv_code& c) {
                                   return c.recursive() ? std::optional(c.feedback())
                                                        : std::nullopt;
                               })
        .def_property_readonly("tail_biting", &conv_code::tail_biting)
        .def_property_readonly(
            "generators",
            [](const conv_code& c) { return py::tuple(py::cast(c.generators())); })
        .def_property_readonly("constraint_length",
                               [](const conv_code& c) { return c.memory() + 1; })
        .def("_encode", [](const conv_code& c, const array<uint8_t>& bits, bool terminated) {
            return map_rows<uint8_t>(bits, bits.shape(1) * c.outputs(),
                                     [&](const uint8_t* in, uint8_t* out) {
                                         c.encode(in, bits.shape(1), out, terminated);
                                     });
        });

    py::enum_<bcjr_metric>(m, "bcjr_metric")
        .value("max_log", bcjr_metric::max_log)
        .value("log_map", bcjr_metric::log_map)
        .value("fixed_point", bcjr_metric::fixed_point);
    m.def("bcjr", &decode);
    bind_ldpc(m);
    bind_user_code(m);
}

} // namespace gr::turbomimo
