// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings.h"
#include "wifi/coding.h"
#include "wifi/modulator.h"
#include <gnuradio/turbomimo/wifi_transmitter.h>

namespace gr::turbomimo
{
namespace
{

using settings = wifi::transmit_settings;

array<cfloat> stacked(const std::vector<std::vector<cfloat>>& chains)
{
    array<cfloat> out({chains.size(), chains[0].size()});
    for (size_t i = 0; i < chains.size(); ++i)
        std::copy(chains[i].begin(), chains[i].end(), out.mutable_data(i));
    return out;
}

wifi::packet_mode mode_with_length(const settings& chosen, int length)
{
    wifi::packet_mode mode = wifi::mode_of(chosen);
    mode.length = length;
    mode.aggregated = mode.vht();
    if (mode.vht())
        mode.length = mode.capacity(mode.payload_symbols());
    return mode;
}

/// What follows from a mode, under the standard's names.
py::dict numbers(const settings& chosen, int length)
{
    using namespace pybind11::literals;
    const wifi::packet_mode mode = mode_with_length(chosen, length);
    py::dict out("n_cbps"_a = mode.coded_bits_per_symbol(),
                 "n_dbps"_a = mode.data_bits_per_symbol(), "n_es"_a = mode.encoders(),
                 "n_sym"_a = mode.symbols(), "n_sts"_a = mode.space_time_streams(),
                 "rate_mbps"_a = mode.rate_mbps(), "data_start"_a = mode.data_start());
    if (mode.ldpc) {
        out["n_cw"] = mode.codewords().codewords;
        out["l_ldpc"] = mode.codewords().length;
        out["ldpc_extra"] = mode.codewords().extra_symbol;
    }
    return out;
}

} // namespace

void bind_wifi(py::module_& m)
{
    py::class_<wifi_mode>(m, "wifi_mode").def(py::init<int, bool, int, bool, int, bool>());
    py::class_<settings>(m, "wifi_settings")
        .def(py::init())
        .def_readwrite("mcs", &settings::mcs)
        .def_readwrite("rate_mbps", &settings::rate_mbps)
        .def_readwrite("short_gi", &settings::short_gi)
        .def_readwrite("smoothing", &settings::smoothing)
        .def_readwrite("append_fcs", &settings::append_fcs)
        .def_readwrite("scrambler", &settings::scrambler)
        .def_readwrite("level", &settings::level)
        .def_readwrite("width", &settings::width)
        .def_readwrite("ldpc", &settings::ldpc)
        .def_readwrite("stbc", &settings::stbc)
        .def_readwrite("vht", &settings::vht)
        .def_readwrite("streams", &settings::streams)
        .def_readwrite("channel_width", &settings::channel_width)
        .def_readwrite("subchannel", &settings::subchannel)
        .def_readwrite("sounding", &settings::sounding)
        .def_readwrite("group_id", &settings::group_id)
        .def_readwrite("partial_aid", &settings::partial_aid)
        .def_readwrite("txop_ps_not_allowed", &settings::txop_ps_not_allowed);
    m.def("wifi_modulate",
          [](const settings& chosen, const std::vector<std::string>& frames, bool aggregated) {
              std::vector<wifi::bytes> mpdus;
              mpdus.reserve(frames.size());
              for (const std::string& frame : frames)
                  mpdus.emplace_back(frame.begin(), frame.end());
              return stacked(wifi::modulate(chosen, std::move(mpdus), aggregated));
          });
    m.def("wifi_modulate_psdu", [](const settings& chosen, const std::string& psdu,
                                   bool aggregated) {
        return stacked(wifi::modulate_psdu(chosen, {psdu.begin(), psdu.end()}, aggregated));
    });
    m.def("wifi_numbers", numbers);
    m.def("wifi_format", [](const settings& chosen, int length) {
        return frame_format(wifi::data_field(mode_with_length(chosen, length)));
    });
}

} // namespace gr::turbomimo
