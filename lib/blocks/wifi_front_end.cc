// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "base/simd.h"
#include "blocks/plumbing/counting_block.h"
#include "blocks/plumbing/outbox.h"
#include "blocks/plumbing/protocol.h"
#include "wifi/packet_finder.h"
#include <gnuradio/turbomimo/wifi_front_end.h>

#include <chrono>

namespace gr::turbomimo
{
namespace
{

using clock = std::chrono::steady_clock;

constexpr int chunk_samples = 16384; // stays in cache from the scan to the FFTs
/// A live queue holds this many vectors: 40 ms of packets back to back.
constexpr size_t live_queue_vectors = 1 << 19;
constexpr auto stats_interval = std::chrono::milliseconds(250);

class front_end_block : public wifi_front_end, public counting_block
{
public:
    front_end_block(int antennas, bool live)
        : gr::block("wifi_front_end", io_signature::make(antennas, antennas, sizeof(cfloat)),
                    io_signature::make(1, 1, static_cast<int>(sizeof(cfloat)) * antennas)),
          d_antennas(antennas), d_live(live), d_outbox(antennas)
    {
        dispatch_index(); // a wrong TURBOMIMO_ISA is reported now, not from the block's thread
        for (const char* name : wifi::skip_names)
            d_skipped.push_back(&add_counter(name));
        make_finder();
        set_min_output_buffer(0, live ? 16384 : 65536);
        message_port_register_out(TURBOMIMO_KEY("stats"));
    }

    void forecast(int, gr_vector_int& required) override
    {
        const bool busy =
            !d_outbox.empty() || !d_queue.empty() || (!d_flushed && any_input_ended());
        std::fill(required.begin(), required.end(), !busy);
    }

    int general_work(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                     gr_vector_void_star& out) override
    {
        if (d_live && output_abandoned())
            return WORK_DONE;
        const int count = *std::min_element(available.begin(), available.end());
        int consumed = 0;
        while (consumed < count &&
               (d_live || d_queued + d_outbox.items() < static_cast<size_t>(room))) {
            wifi::per_antenna<const cfloat*> samples{};
            for (int a = 0; a < d_antennas; ++a)
                samples[a] = static_cast<const cfloat*>(in[a]) + consumed;
            const int taken = std::min(count - consumed, chunk_samples);
            if (const int64_t bad = d_finder->push(samples.data(), taken))
                report(d_bad_samples, "replaced samples that are not finite with 0", bad);
            consumed += taken;
        }
        const bool ending = count == 0 && !d_flushed && any_input_ended();
        if (ending) {
            d_finder->flush();
            d_flushed = true;
        }
        d_samples += consumed;
        consume_each(consumed);

        // The scheduler stops calling a block whose output is full, so a live one leaves a gap.
        room -= d_live && !d_flushed;
        while (!d_queue.empty() && d_outbox.items() < static_cast<size_t>(room))
            dequeue();
        const int produced = d_outbox.send(*this, 0, out[0], room);
        if (ending || clock::now() - d_last_stats > stats_interval)
            publish_stats();
        if (produced == 0 && consumed == 0 && !ending)
            wait_for_news(1);
        return produced;
    }

private:
    bool any_input_ended()
    {
        for (int a = 0; a < d_antennas; ++a)
            if (input_ended(a))
                return true;
        return false;
    }

    void make_finder()
    {
        d_finder.emplace(
            d_antennas, [this](const wifi::announced_packet& packet) { enqueue(packet); },
            [this](wifi::skip_reason reason) { ++*d_skipped[static_cast<size_t>(reason)]; });
    }

    void start_afresh() override
    {
        if (const size_t lost = d_queue.size() + d_outbox.frames())
            report(d_dropped, "the flowgraph was restarted with packets queued",
                   static_cast<int64_t>(lost));
        d_queue.clear();
        d_outbox.clear();
        d_queued = 0;
        d_flushed = false;
        make_finder();
    }

    void enqueue(const wifi::announced_packet& packet)
    {
        ++d_packets;
        if (d_live && d_queued >= live_queue_vectors)
            return report(d_dropped, "dropped a packet: the receiver cannot keep up");
        d_queue.push_back(wifi::demodulate(packet));
        d_queued += d_queue.back().y.size() / d_antennas;
    }

    double backlog() const
    {
        return std::min(1.0, static_cast<double>(d_queued) / live_queue_vectors);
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

    void dequeue()
    {
        wifi::received_packet& packet = d_queue.front();
        const wifi::packet_mode& mode = packet.mode;
        d_queued -= packet.y.size() / d_antennas;
        const pmt::pmt_t channel = pmt::init_c32vector(packet.channel.size(), packet.channel);
        dictionary_series& tag = d_frame_tags; // what changes least goes first
        if (!d_rate || pmt::to_double(d_rate) != mode.rate_mbps())
            d_rate = pmt::from_double(mode.rate_mbps());
        tag.add_integer(TURBOMIMO_KEY("streams"), mode.streams())
            .add(TURBOMIMO_KEY("rate_mbps"), d_rate);
        if (mode.ht)
            tag.add_integer(TURBOMIMO_KEY("mcs"), mode.mcs)
                .add_flag(TURBOMIMO_KEY("short_gi"), mode.short_gi);
        tag.add_integer(TURBOMIMO_KEY("samples"), mode.samples())
            .add_integer(TURBOMIMO_KEY("start"), std::max<int64_t>(packet.start, 0))
            .add(TURBOMIMO_KEY("snr_db"), pmt::from_double(packet.snr_db))
            .add(TURBOMIMO_KEY("cfo_hz"), pmt::from_double(packet.carrier_offset_hz))
            .add(TURBOMIMO_KEY("clock_ppm"), pmt::from_double(packet.clock_offset_ppm))
            .add(TURBOMIMO_KEY("channel_estimate"), channel);
        if (d_live)
            tag.add(TURBOMIMO_KEY("backlog"), pmt::from_double(backlog()));
        // The detector takes these off again, which costs least if they come last.
        tag.add(TURBOMIMO_KEY("channel"), channel)
            .add(TURBOMIMO_KEY("noise_var"), d_unit_noise)
            .add(TURBOMIMO_KEY("format"), format_of(mode));
        d_outbox.push(std::move(packet.y), {make_tag(TURBOMIMO_KEY("frame"), tag.finish())});
        d_queue.pop_front();
    }

    void publish_stats()
    {
        d_last_stats = clock::now();
        fields message;
        for (const auto& [name, value] : stats())
            message.set(pmt::intern(name), pmt::from_long(value));
        message.set(TURBOMIMO_KEY("backlog"), pmt::from_double(d_live ? backlog() : 0));
        message_port_pub(TURBOMIMO_KEY("stats"), message.to_pmt());
    }

    const int d_antennas;
    const bool d_live;
    std::optional<wifi::packet_finder> d_finder;
    std::deque<wifi::received_packet> d_queue;
    size_t d_queued = 0; ///< vectors
    bool d_flushed = false;
    std::map<std::tuple<bool, int, int, bool>, pmt::pmt_t> d_formats;
    dictionary_series d_frame_tags;
    pmt::pmt_t d_rate;
    const pmt::pmt_t d_unit_noise = pmt::from_double(1);
    outbox<cfloat> d_outbox;
    clock::time_point d_last_stats;

    counter& d_samples = add_counter("samples");
    counter& d_packets = add_counter("packets");
    counter& d_dropped = add_counter("dropped_packets");
    counter& d_bad_samples = add_counter("bad_samples");
    std::vector<counter*> d_skipped;
};

} // namespace

wifi_front_end::sptr wifi_front_end::make(int antennas, bool live)
{
    require_range("antennas", antennas, 1, wifi::max_chains);
    return gnuradio::make_block_sptr<front_end_block>(antennas, live);
}

} // namespace gr::turbomimo
