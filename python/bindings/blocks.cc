// SPDX-License-Identifier: GPL-3.0-or-later
#include "air.h"
#include "base/worker_pool.h"
#include "bindings.h"
#include "blocks/plumbing/burst_front_end.h"
#include "blocks/plumbing/pdu_outlet.h"
#include "blocks/plumbing/protocol.h"
#include "chunk_source.h"
#include "handover.h"
#include "last_words.h"
#include "packet_log.h"
#include "radio_tap.h"
#include <gnuradio/turbomimo/attach_channel.h>
#include <gnuradio/turbomimo/bcjr_decoder.h>
#include <gnuradio/turbomimo/error_rate.h>
#include <gnuradio/turbomimo/frame_encoder.h>
#include <gnuradio/turbomimo/frame_interleaver.h>
#include <gnuradio/turbomimo/ldpc_decoder.h>
#include <gnuradio/turbomimo/llr_feedback.h>
#include <gnuradio/turbomimo/ofdm_front_end.h>
#include <gnuradio/turbomimo/ofdm_transmitter.h>
#include <gnuradio/turbomimo/pass_picker.h>
#include <gnuradio/turbomimo/sphere_detector.h>
#include <gnuradio/turbomimo/wifi_front_end.h>
#include <gnuradio/turbomimo/wifi_transmitter.h>

namespace gr::turbomimo
{
namespace
{

using namespace pybind11::literals;

template <class Block>
auto bind_block(py::module_& m, const char* name)
{
    return py::class_<Block, gr::block, gr::basic_block, std::shared_ptr<Block>>(m, name)
        .def(py::init(&Block::make))
        .def(
            "stats", [](const Block& block) { return block.stats(); },
            "The block's counters, by name.");
}

template <class Block>
auto bind_transmitter(py::module_& m, const char* name)
{
    return bind_block<Block>(m, name)
        .def(
            "set_burst_clock",
            [](Block& block, double time, double rate) { block.set_burst_clock(time, rate); },
            "radio_time"_a, "sample_rate"_a)
        .def(
            "set_spacing", [](Block& block, int64_t samples) { block.set_spacing(samples); },
            "samples"_a);
}

} // namespace

void bind_blocks(py::module_& m)
{
    bind_block<sphere_detector>(m, "sphere_detector")
        .def("iterations", &sphere_detector::iterations)
        .def("_set_iterations", &sphere_detector::set_iterations)
        .def("llr_max", &sphere_detector::llr_max)
        .def("set_llr_max", &sphere_detector::set_llr_max, "llr_max"_a);
    bind_block<bcjr_decoder>(m, "bcjr_decoder");
    bind_block<ldpc_decoder>(m, "ldpc_decoder");
    bind_block<attach_channel>(m, "attach_channel")
        .def("noise_var", &attach_channel::noise_var)
        .def("set_noise_var", &attach_channel::set_noise_var, "noise_var"_a);
    bind_block<frame_encoder>(m, "frame_encoder");
    bind_block<frame_deinterleaver>(m, "frame_deinterleaver");
    bind_block<frame_interleaver>(m, "frame_interleaver");
    py::enum_<decoded_up_to>(m, "decoded_up_to")
        .value("info", decoded_up_to::info)
        .value("crc", decoded_up_to::crc)
        .value("tail", decoded_up_to::tail);
    bind_block<llr_feedback>(m, "llr_feedback");
    bind_block<pass_picker>(m, "pass_picker")
        .def("pass_number", &pass_picker::pass_number)
        .def("_set_pass_number", &pass_picker::set_pass_number);
    bind_block<error_rate>(m, "error_rate");
    bind_block<wifi_front_end>(m, "wifi_front_end");
    bind_block<ofdm_front_end>(m, "ofdm_front_end");
    bind_transmitter<ofdm_transmitter>(m, "ofdm_transmitter")
        .def("_set_format_index", &ofdm_transmitter::set_format_index);
    py::class_<burst_options>(m, "burst_options")
        .def(py::init<std::optional<bool>, double, std::string>());
    bind_transmitter<wifi_transmitter>(m, "wifi_transmitter")
        .def("_set_mcs", &wifi_transmitter::set_mcs);
    py::class_<radio_tap, gr::block, gr::basic_block, std::shared_ptr<radio_tap>>(m,
                                                                                  "radio_tap")
        .def(py::init([](int channels, double rate, int64_t length) {
            return gnuradio::make_block_sptr<radio_tap>(channels, rate, length);
        }))
        .def("finish", &radio_tap::finish)
        .def("excerpt", &radio_tap::excerpt)
        .def("drain", &radio_tap::drain);
    py::class_<packet_log, gr::block, gr::basic_block, std::shared_ptr<packet_log>>(
        m, "packet_log")
        .def(
            py::init([](size_t limit) { return gnuradio::make_block_sptr<packet_log>(limit); }),
            "limit"_a = SIZE_MAX)
        .def("waiting", &packet_log::waiting)
        .def("dropped", &packet_log::dropped)
        .def("drain", &packet_log::drain, "with_arrays"_a = false);

    py::class_<chunk_source, gr::block, gr::basic_block, std::shared_ptr<chunk_source>>(
        m, "chunk_source")
        .def(py::init([](int antennas, py::object next, double full_scale) {
            return gnuradio::make_block_sptr<chunk_source>(antennas, std::move(next),
                                                           full_scale);
        }));
    m.def("linger_on_terminate", &linger_on_terminate);
    m.def("to_complex", [](py::array samples) {
        const stored_samples stored = readable(samples);
        array<cfloat> out(samples.shape(0));
        stored.convert(0, out.size(), out.mutable_data());
        return out;
    });
    m.def("energy_of", &energy_of);
    m.def("share_cores", [](gr::basic_block& block, int threads) {
        dynamic_cast<counting_block&>(block).share_cores(thread_count(threads));
    });
    m.def("report_csi", [](gr::basic_block& front_end) {
        dynamic_cast<burst_front_end&>(front_end).report_csi();
    });
    m.def("filter_pdus", [](gr::basic_block& decoder, bool drop_failed, size_t strip_bytes) {
        dynamic_cast<pdu_outlet&>(decoder).filter_pdus(drop_failed, strip_bytes);
    });
    // The pmt module would take a list, with a Python integer for each byte.
    m.def("post_pdu", [](gr::basic_block& block, const std::string& data) {
        const auto* bytes = reinterpret_cast<const uint8_t*>(data.data());
        block._post(TURBOMIMO_KEY("pdus"),
                    pmt::cons(pmt::make_dict(), pmt::init_u8vector(data.size(), bytes)));
    });
    m.def("format_to_pmt", [](const frame_format& format) { return to_pmt(format.params()); });
    // How many owners a block has besides the caller's Python object.
    m.def("other_owners",
          [](gr::basic_block& block) { return block.weak_from_this().use_count() - 1; });
}

} // namespace gr::turbomimo

PYBIND11_MODULE(_native, m)
{
    pybind11::module_::import("gnuradio.gr");
    gr::turbomimo::bind_detect(m);
    gr::turbomimo::bind_codes(m);
    gr::turbomimo::bind_frames(m);
    gr::turbomimo::bind_simulation(m);
    gr::turbomimo::bind_wifi(m);
    gr::turbomimo::bind_link(m);
    gr::turbomimo::bind_air(m);
    gr::turbomimo::bind_blocks(m);
    gr::turbomimo::bind_handover(m);
}
