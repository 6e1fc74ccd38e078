// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings.h"
#include "wifi/modulator.h"

namespace gr::turbomimo
{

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

} // namespace gr::turbomimo
