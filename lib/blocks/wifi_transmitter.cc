// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/burst_transmitter.h"
#include "blocks/plumbing/transmit_request.h"
#include <gnuradio/turbomimo/wifi_transmitter.h>

namespace gr::turbomimo
{
namespace
{

void require_antennas(const wifi::transmit_settings& settings, size_t antennas)
{
    const wifi::packet_mode mode = wifi::mode_of(settings);
    const size_t streams = mode.space_time_streams();
    require(streams <= antennas, "MCS ", settings.mcs, mode.paired ? " with STBC" : "",
            " needs ", streams, " antennas, but there are ", antennas);
}

class transmitter_block : public wifi_transmitter, public burst_transmitter
{
public:
    transmitter_block(int antennas, const wifi::transmit_settings& settings, int gap,
                      const burst_options& output)
        : gr::block("wifi_transmitter", input_for(output),
                    io_signature::make(antennas, antennas, sizeof(cfloat))),
          burst_transmitter(antennas, gap, output), d_settings(settings), d_mcs(settings.mcs)
    {
    }

    void set_mcs(int mcs) override
    {
        auto settings = d_settings;
        settings.mcs = mcs;
        settings.streams = settings.vht ? settings.streams : 0;
        require_antennas(settings, antennas());
        d_mcs = mcs;
    }

private:
    chains modulate(const pmt::pmt_t& pdu, int64_t number) override
    {
        auto defaults = d_settings;
        defaults.mcs = d_mcs;
        defaults.scrambler = static_cast<int>(number % 127) + 1;
        transmit_request request(pdu, defaults);
        require_antennas(request.settings, antennas());
        return wifi::modulate(request.settings, std::move(request.mpdus), request.aggregated);
    }

    const wifi::transmit_settings d_settings;
    std::atomic<int> d_mcs;
};

} // namespace

wifi_transmitter::sptr wifi_transmitter::make(int antennas, int mcs, int rate_mbps,
                                              bool short_gi, bool append_fcs, float level,
                                              int gap, const burst_options& output,
                                              const wifi_mode& mode)
{
    require_range("antennas", antennas, 1, wifi::max_chains);
    wifi::transmit_settings settings;
    settings.mcs = mcs;
    settings.rate_mbps = rate_mbps;
    settings.short_gi = short_gi;
    settings.append_fcs = append_fcs;
    settings.level = level;
    settings.width = settings.channel_width = mode.width;
    settings.ldpc = mode.ldpc;
    settings.stbc = mode.stbc;
    settings.vht = mode.vht;
    settings.sounding = mode.sounding;
    settings.streams = mode.streams;
    require_antennas(settings, antennas);
    return gnuradio::make_block_sptr<transmitter_block>(antennas, settings, gap, output);
}

} // namespace gr::turbomimo
