// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "blocks/plumbing/burst_front_end.h"
#include "blocks/plumbing/findings_tag.h"
#include "blocks/plumbing/format_dictionary.h"
#include "wifi/coding.h"
#include "wifi/layout.h"
#include "wifi/packet_finder.h"
#include <gnuradio/turbomimo/wifi_front_end.h>

namespace gr::turbomimo
{
namespace
{

pmt::pmt_t as_pmt(const std::vector<cfloat>& values)
{
    return pmt::init_c32vector(values.size(), values);
}

ofdm::canceller::geometry geometry_of(int width)
{
    const int scale = width / wifi::base_width;
    return {wifi::legacy_preamble(), scale, wifi::long_guard * scale, wifi::long_guard * scale};
}

class front_end_block : public wifi_front_end, public burst_front_end
{
public:
    front_end_block(int antennas, bool live, int width, bool repairs)
        : gr::block("wifi_front_end", io_signature::make(antennas, antennas, sizeof(cfloat)),
                    io_signature::make(1, 1, static_cast<int>(sizeof(cfloat)) * antennas)),
          burst_front_end(antennas, live, 1e6 * width, geometry_of(width),
                          (size_t{1} << 19) * width / 20),
          d_width(width), d_repairs(repairs)
    {
        for (const char* name : wifi::skip_names)
            d_skipped.push_back(&add_counter(name));
        add_counter("skipped_ldpc"); // released, and now always 0
        message_port_register_out(TURBOMIMO_KEY("skipped"));
        make_finder(); // plans the FFTs now, not once the radio is running
    }

private:
    std::shared_ptr<ofdm::finder> make_finder() final
    {
        return std::make_shared<wifi::packet_finder>(
            antennas(), d_width,
            wifi::packet_finder::handlers{
                [this] { return admit(); },
                [this](wifi::received_packet packet) { receive(std::move(packet)); },
                [this](const wifi::skipped_packet& packet) { skip(packet); }},
            jobs(), d_repairs, reports_csi());
    }

    std::unique_ptr<ofdm::finder> make_searcher(const ofdm::search_hooks& hooks) final
    {
        const auto on_packet = [this, hooks](wifi::received_packet packet) {
            auto footprint = wifi::footprint_of(packet, d_width, 0);
            hooks.found({std::move(footprint), [this, packet = std::move(packet)](
                                                   int64_t origin, int64_t attempt) mutable {
                             enqueue_again(frame_of(std::move(packet), origin), attempt);
                         }});
        };
        return std::make_unique<wifi::packet_finder>(
            antennas(), d_width,
            wifi::packet_finder::handlers{[] { return true; }, on_packet,
                                          [](const wifi::skipped_packet&) {}, hooks.sought},
            hooks.jobs, d_repairs, reports_csi());
    }

    void receive(wifi::received_packet&& packet)
    {
        const auto attempt =
            cancels() ? attempt_at(wifi::footprint_of(packet, d_width, stretch_start()))
                      : std::nullopt;
        enqueue(frame_of(std::move(packet), stretch_start()), attempt);
    }

    found_frame frame_of(wifi::received_packet&& packet, int64_t origin)
    {
        packet.start += origin;
        packet.carrier_offset += carrier_shift(packet.start) * d_width / packet.sampled_width;
        found_frame frame{std::exchange(packet.y, {}), packet.start, as_pmt(packet.channel),
                          format_of(packet.mode),      {},           packet.basis};
        frame.basis.symbol_samples *= static_cast<double>(d_width) / packet.mode.width;
        describe(packet, frame.tag);
        frame.tag.add(TURBOMIMO_KEY("channel_estimate"),
                      packet.estimate.empty() ? frame.channel : as_pmt(packet.estimate));
        if (packet.mode.paired)
            frame.tag.add_integer(TURBOMIMO_KEY("rx_antennas"), packet.vector_size());
        return frame;
    }

    void skip(const wifi::skipped_packet& packet)
    {
        using reason = wifi::skip_reason;
        if (muted())
            return;
        counter& count = *d_skipped[static_cast<size_t>(packet.reason)];
        const bool heard = !pmt::is_null(message_subscribers(TURBOMIMO_KEY("skipped")));
        if (!heard &&
            (packet.reason == reason::needs_40mhz || packet.reason == reason::needs_80mhz))
            report(count, concat("skipped a packet of ", packet.width,
                                 " MHz, which needs width=", packet.width, " (--width ",
                                 packet.width, ") and at least ", packet.width, " MS/s"));
        else
            ++count;
        if (!heard || packet.start < 0 || packet.reason == reason::bad_header)
            return;
        fields meta;
        meta.set(TURBOMIMO_KEY("reason"), pmt::intern(packet.name()))
            .set(TURBOMIMO_KEY("start"), pmt::from_long(stretch_start() + packet.start))
            .set(TURBOMIMO_KEY("width"), pmt::from_long(packet.width))
            .set(TURBOMIMO_KEY("offset_hz"), pmt::from_double(packet.offset_hz));
        if (packet.he_format)
            meta.set(TURBOMIMO_KEY("he_format"), pmt::intern(packet.he_format));
        for (const auto& [name, value] : packet.fields)
            meta.set(pmt::intern(name), pmt::from_long(value));
        message_port_pub(TURBOMIMO_KEY("skipped"),
                         pmt::cons(meta.to_pmt(), pmt::make_u8vector(0, 0)));
    }

    /// The same dictionary for the same format lets the detector and the decoder skip parsing
    /// it.
    const pmt::pmt_t& format_of(const wifi::packet_mode& mode)
    {
        if (d_formats.size() > 256)
            d_formats.clear();
        pmt::pmt_t& known = d_formats[mode.coding()];
        if (!known)
            known = to_pmt(wifi::data_field(mode));
        return known;
    }

    void describe(const wifi::received_packet& packet, fields& tag)
    {
        const wifi::packet_mode& mode = packet.mode;
        tag.add_integer(TURBOMIMO_KEY("antennas"), antennas())
            .add_integer(TURBOMIMO_KEY("width"), mode.width)
            .add_integer(TURBOMIMO_KEY("subchannel"), packet.place.index)
            .add_integer(TURBOMIMO_KEY("streams"), mode.streams);
        if (d_width > wifi::base_width)
            tag.add_real(TURBOMIMO_KEY("offset_hz"), packet.place.offset_hz(d_width));
        if (!mode.legacy())
            describe_later_format(mode, tag);
        tag.add_real(TURBOMIMO_KEY("rate_mbps"), mode.rate_mbps())
            .add_integer(TURBOMIMO_KEY("samples"), mode.samples() * d_width / wifi::base_width)
            .add_real(TURBOMIMO_KEY("snr_db"), packet.snr_db)
            .add_real(TURBOMIMO_KEY("cfo_hz"), packet.carrier_offset_hz())
            .add_real(TURBOMIMO_KEY("clock_ppm"), packet.clock_offset_ppm);
        describe_measurement(packet.measured, full_scale(), wifi::sample_rate / wifi::fft_size,
                             1e6 * d_width, tag);
        describe_findings(packet.found, 1e6 * packet.sampled_width,
                          d_width / packet.sampled_width, tag);
    }

    static void describe_later_format(const wifi::packet_mode& mode, fields& tag)
    {
        tag.add_flag(TURBOMIMO_KEY("vht"), mode.vht())
            .add_flag(TURBOMIMO_KEY("ldpc"), mode.ldpc)
            .add_integer(TURBOMIMO_KEY("stbc"), mode.stbc())
            .add_flag(TURBOMIMO_KEY("short_gi"), mode.short_gi)
            .add_integer(TURBOMIMO_KEY("mcs"), mode.mcs);
        if (mode.paired)
            tag.add_integer(TURBOMIMO_KEY("space_time_streams"), mode.space_time_streams());
        if (mode.extension_streams)
            tag.add_integer(TURBOMIMO_KEY("extension_streams"), mode.extension_streams);
        if (mode.sounding())
            tag.add_flag(TURBOMIMO_KEY("sounding"), true);
        if (mode.vht())
            tag.add_flag(TURBOMIMO_KEY("beamformed"), !mode.smoothing)
                .add_integer(TURBOMIMO_KEY("group_id"), mode.group_id)
                .add_integer(TURBOMIMO_KEY("partial_aid"), mode.partial_aid)
                .add_flag(TURBOMIMO_KEY("ldpc_extra_symbol"),
                          mode.symbols() > mode.payload_symbols());
    }

    const int d_width;
    const bool d_repairs;
    std::map<decltype(wifi::packet_mode().coding()), pmt::pmt_t> d_formats;
    std::vector<counter*> d_skipped;
};

} // namespace

wifi_front_end::sptr wifi_front_end::make(int antennas, bool live, int width, bool repairs)
{
    require_range("antennas", antennas, 1, wifi::max_chains);
    return gnuradio::make_block_sptr<front_end_block>(antennas, live,
                                                      wifi::plan_of(width).width, repairs);
}

} // namespace gr::turbomimo
