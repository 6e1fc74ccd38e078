// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/complex.h"
#include "bindings.h"
#include "frame/pass_decoder.h"

namespace gr::turbomimo
{
namespace
{

/// An array or, where the streams differ, a list of one for each.
py::object points_of(const frame_format& format)
{
    const frame_format::parameters& p = format.frame_params();
    if (p.stream_points.empty())
        return to_array(p.points);
    py::list all;
    for (const auto& each : p.stream_points)
        all.append(to_array(each));
    return all;
}

frame_format make_format(int streams, const std::vector<array<cfloat>>& points,
                         const conv_code& code, int vectors, const array<int32_t>& interleaver,
                         const array<uint8_t>& puncture, bool crc, bool terminated,
                         int info_bits, int frames, int encoders,
                         const std::optional<ldpc_code>& ldpc, int codewords, int sent_bits,
                         std::shared_ptr<user_code> user)
{
    return frame_format({streams,
                         {},
                         code,
                         vectors,
                         to_vector(interleaver),
                         to_vector(puncture),
                         crc ? frame_check::crc32 : frame_check::none,
                         terminated,
                         info_bits,
                         frames,
                         encoders,
                         false,
                         ldpc,
                         codewords,
                         sent_bits,
                         to_vectors(points),
                         std::move(user)});
}

/// As map_rows, but `map(in, rows, out)` takes several at once, which saves calls to Python.
template <class Out, class In, class Map>
array<Out> map_batches(const frame_format& format, const array<In>& in, py::ssize_t width,
                       Map map)
{
    constexpr int batch_bits = 1 << 18; // a megabyte of LLRs, which stays in cache
    const py::ssize_t most =
        format.frame_params().user ? std::max(1, batch_bits / format.channel_bits()) : 1;
    array<Out> out({in.shape(0), width});
    Out* to = out.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        const poll_hook poll = signal_poll();
        for (py::ssize_t row = 0; row < in.shape(0); row += most, poll())
            map(in.data(row), static_cast<int>(std::min(most, in.shape(0) - row)),
                to + row * width);
    }
    return out;
}

} // namespace

void bind_frames(py::module_& m)
{
    using format = frame_format;
    py::class_<format>(m, "frame_format")
        .def(py::init(&make_format))
        .def_property_readonly("streams", &format::streams)
        .def_property_readonly("vectors", &format::vectors)
        .def_property_readonly("info_bits", &format::info_bits)
        .def_property_readonly("channel_bits", &format::channel_bits)
        .def_property_readonly("coded_bits", &format::coded_bits)
        .def_property_readonly("points", &points_of)
        .def_property_readonly("interleaver",
                               [](const format& f) { return to_array(f.params().interleaver); })
        .def_property_readonly("puncture",
                               [](const format& f) { return to_array(f.params().puncture); })
        .def_property_readonly(
            "crc", [](const format& f) { return f.crc() || f.check() != frame_check::none; })
        .def_property_readonly("terminated",
                               [](const format& f) { return f.params().terminated; })
        .def_property_readonly("frames", &format::frames)
        .def_property_readonly("encoders", [](const format& f) { return f.params().encoders; })
        .def_property_readonly(
            "codewords", [](const format& f) { return f.frames() * f.params().codewords; })
        .def("_transfer",
             [](const format& f, const array<float>& llrs, decoder_options options) {
                 pass_decoder decoder(options);
                 const poll_hook poll = signal_poll();
                 return map_batches<float>(
                     f, llrs, f.channel_bits(), [&](const float* in, int rows, float* out) {
                         decoder.transfer(f.train(rows * f.frames(), f.check()), in, out, poll);
                     });
             })
        .def("_encode",
             [](const format& f, const array<uint8_t>& bits) {
                 return map_batches<cfloat>(f, bits, py::ssize_t{f.vectors()} * f.streams(),
                                            [&](const uint8_t* in, int rows, cfloat* out) {
                                                f.encode(in, rows, out);
                                            });
             })
        .def("_deinterleave",
             [](const format& f, const array<float>& llrs) {
                 return map_rows<float>(llrs, f.coded_bits(), [&](const float* in, float* out) {
                     f.deinterleave(in, out);
                 });
             })
        .def("_interleave", [](const format& f, const array<float>& llrs) {
            return map_rows<float>(llrs, f.channel_bits(),
                                   [&](const float* in, float* out) { f.interleave(in, out); });
        });
    m.def("random_interleaver", [](size_t length, uint64_t seed) {
        return to_array(format::random_interleaver(length, seed));
    });
}

} // namespace gr::turbomimo
