// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings.h"
#include "code/bcjr.h"
#include "frame/iterative_receiver.h"
#include "wifi/modulator.h"

namespace gr::turbomimo
{
namespace
{

using namespace pybind11::literals;

template <class T>
array<T> to_array(const std::vector<T>& values)
{
    return array<T>(static_cast<py::ssize_t>(values.size()), values.data());
}

template <class T>
std::vector<T> to_vector(const array<T>& values)
{
    return {values.data(), values.data() + values.size()};
}

/// Maps each row of `in` to a row of `width` values, without the GIL.
template <class Out, class In, class Map>
array<Out> map_rows(const array<In>& in, py::ssize_t width, Map map)
{
    array<Out> out({in.shape(0), width});
    Out* to = out.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        const poll_hook poll = signal_poll();
        for (py::ssize_t row = 0; row < in.shape(0); ++row) {
            map(in.data() + row * in.shape(1), to + row * width);
            poll();
        }
    }
    return out;
}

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

/// y is (frames, vectors, rx) and channel (frames, tones, rx, streams).
py::tuple iterate(const frame_format& format, const array<cfloat>& y,
                  const array<cfloat>& channel, double noise_var,
                  const detector_options& options, int iterations, bcjr_metric metric,
                  const py::function& check)
{
    iterative_receiver receiver(format, static_cast<int>(y.shape(2)), options, iterations,
                                metric);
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

frame_format make_format(int streams, const array<cfloat>& points, const conv_code& code,
                         int vectors, const array<int32_t>& interleaver,
                         const array<uint8_t>& puncture, bool crc, bool terminated,
                         int info_bits)
{
    return frame_format({streams, to_vector(points), code, vectors, to_vector(interleaver),
                         to_vector(puncture), crc ? frame_check::crc32 : frame_check::none,
                         terminated, info_bits});
}

void bind_format(py::module_& m)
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

    using format = frame_format;
    py::class_<format>(m, "frame_format")
        .def(py::init(&make_format))
        .def_property_readonly("streams", &format::streams)
        .def_property_readonly("vectors", &format::vectors)
        .def_property_readonly("info_bits", &format::info_bits)
        .def_property_readonly("channel_bits", &format::channel_bits)
        .def_property_readonly("coded_bits", &format::coded_bits)
        .def_property_readonly("points",
                               [](const format& f) { return to_array(f.params().points); })
        .def_property_readonly("interleaver",
                               [](const format& f) { return to_array(f.params().interleaver); })
        .def_property_readonly("puncture",
                               [](const format& f) { return to_array(f.params().puncture); })
        .def_property_readonly(
            "crc", [](const format& f) { return f.params().check != frame_check::none; })
        .def_property_readonly("terminated",
                               [](const format& f) { return f.params().terminated; })
        .def("_encode",
             [](const format& f, const array<uint8_t>& bits) {
                 return map_rows<cfloat>(
                     bits, py::ssize_t{f.vectors()} * f.streams(),
                     [&](const uint8_t* in, cfloat* out) { f.encode(in, out); });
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

void bind_wifi(py::module_& m)
{
    m.def("wifi_modulate", [](const std::vector<std::string>& frames, bool aggregated, int mcs,
                              int rate_mbps, bool short_gi, bool smoothing, bool append_fcs,
                              int scrambler, float level) {
        std::vector<wifi::bytes> mpdus;
        mpdus.reserve(frames.size());
        for (const std::string& frame : frames)
            mpdus.emplace_back(frame.begin(), frame.end());
        const auto chains =
            wifi::modulate({mcs, rate_mbps, short_gi, smoothing, append_fcs, scrambler, level},
                           mpdus, aggregated);
        array<cfloat> out({chains.size(), chains[0].size()});
        for (size_t i = 0; i < chains.size(); ++i)
            std::copy(chains[i].begin(), chains[i].end(), out.mutable_data(i));
        return out;
    });
    m.def("wifi_format", [](int mcs, int length) {
        wifi::transmit_settings settings;
        settings.mcs = mcs;
        wifi::packet_mode mode = wifi::mode_of(settings);
        mode.length = length;
        return frame_format(wifi::data_field(mode));
    });
}

} // namespace

void bind_arrays(py::module_& m)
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
    py::enum_<bcjr_metric>(m, "bcjr_metric")
        .value("max_log", bcjr_metric::max_log)
        .value("log_map", bcjr_metric::log_map)
        .value("fixed_point", bcjr_metric::fixed_point);
    bind_format(m);
    bind_wifi(m);
    m.def("qam", [](int size) { return to_array(qam(size)); });
    m.def("detect", &detect);
    m.def("bcjr", &decode);
    m.def("iterate", &iterate);
    m.def("instruction_sets", &instruction_sets,
          "The instruction sets that this machine can run, fastest first.");
    m.def("instruction_set", &instruction_set, "The instruction set that the kernels use.");
    m.def("set_instruction_set", &set_instruction_set, "name"_a,
          "Makes every kernel use this instruction set.");
}

} // namespace gr::turbomimo
