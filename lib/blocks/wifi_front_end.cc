// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "blocks/plumbing/burst_front_end.h"
#include "blocks/plumbing/format_dictionary.h"
#include "wifi/packet_finder.h"
#include <gnuradio/turbomimo/wifi_front_end.h>

namespace gr::turbomimo
{
namespace
{

class front_end_block : public wifi_front_end, public burst_front_end
{
public:
    front_end_block(int antennas, bool live)
        : gr::block("wifi_front_end", io_signature::make(antennas, antennas, sizeof(cfloat)),
                    io_signature::make(1, 1, static_cast<int>(sizeof(cfloat)) * antennas)),
          burst_front_end(antennas, live, 20e6)
    {
        for (const char* name : wifi::skip_names)
            d_skipped.push_back(&add_counter(name));
        make_finder(); // plans the FFTs now, not once the radio is running
    }

private:
    std::shared_ptr<ofdm::finder> make_finder() final
    {
        return std::make_shared<wifi::packet_finder>(
            antennas(), [this](const wifi::announced_packet& packet) { receive(packet); },
            [this](wifi::skip_reason reason) { ++*d_skipped[static_cast<size_t>(reason)]; });
    }

    void receive(const wifi::announced_packet& announced)
    {
        if (!admit())
            return;
        wifi::received_packet packet = wifi::demodulate(announced);
        found_frame frame{std::exchange(packet.y, {}), packet.start,
                          pmt::init_c32vector(packet.channel.size(), packet.channel),
                          format_of(packet.mode), nullptr};
        frame.describe = [this, packet = std::move(packet),
                          channel = frame.channel](dictionary_series& tag) {
            describe(packet, tag);
            tag.add(TURBOMIMO_KEY("channel_estimate"), channel);
        };
        enqueue(std::move(frame));
    }

    /// The same dictionary for the same format lets the detector and the decoder skip parsing
    /// it.
    const pmt::pmt_t& format_of(const wifi::packet_mode& mode)
    {
        if (d_formats.size() > 256)
            d_formats.clear();
        pmt::pmt_t& known = d_formats[{mode.ht, mode.mcs, mode.length, mode.aggregated}];
        if (!known)
            known = to_pmt(wifi::data_field(mode));
        return known;
    }

    void describe(const wifi::received_packet& packet, dictionary_series& tag)
    {
        const wifi::packet_mode& mode = packet.mode;
        if (!d_rate || pmt::to_double(d_rate) != mode.rate_mbps())
            d_rate = pmt::from_double(mode.rate_mbps());
        tag.add_integer(TURBOMIMO_KEY("streams"), mode.streams())
            .add(TURBOMIMO_KEY("rate_mbps"), d_rate);
        if (mode.ht)
            tag.add_integer(TURBOMIMO_KEY("mcs"), mode.mcs)
                .add_flag(TURBOMIMO_KEY("short_gi"), mode.short_gi);
        tag.add_integer(TURBOMIMO_KEY("samples"), mode.samples())
            .add(TURBOMIMO_KEY("snr_db"), pmt::from_double(packet.snr_db))
            .add(TURBOMIMO_KEY("cfo_hz"), pmt::from_double(packet.carrier_offset_hz))
            .add(TURBOMIMO_KEY("clock_ppm"), pmt::from_double(packet.clock_offset_ppm));
    }

    std::map<std::tuple<bool, int, int, bool>, pmt::pmt_t> d_formats;
    pmt::pmt_t d_rate;
    std::vector<counter*> d_skipped;
};

} // namespace

wifi_front_end::sptr wifi_front_end::make(int antennas, bool live)
{
    require_range("antennas", antennas, 1, wifi::max_chains);
    return gnuradio::make_block_sptr<front_end_block>(antennas, live);
}

} // namespace gr::turbomimo
