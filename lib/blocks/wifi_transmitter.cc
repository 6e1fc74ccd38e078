// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/counting_block.h"
#include "blocks/plumbing/outbox.h"
#include "blocks/plumbing/transmit_request.h"
#include <gnuradio/turbomimo/wifi_transmitter.h>

#include <chrono>

namespace gr::turbomimo
{
namespace
{

constexpr size_t max_queued_pdus = 65536;
constexpr double burst_lead = 0.1;   // seconds for a burst to reach the radio
constexpr size_t burst_spacing = 64; // samples, so that timed bursts never touch

double host_time()
{
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch())
        .count();
}

void require_antennas(const wifi::transmit_settings& settings, size_t antennas)
{
    const size_t streams = wifi::mode_of(settings).streams();
    require(streams <= antennas, "MCS ", settings.mcs, " needs ", streams,
            " antennas, but there are ", antennas);
}

class transmitter_block : public wifi_transmitter, public counting_block
{
public:
    transmitter_block(int antennas, const wifi::transmit_settings& settings, int gap)
        : gr::block("wifi_transmitter", io_signature::make(0, 0, 0),
                    io_signature::make(antennas, antennas, sizeof(cfloat))),
          d_settings(settings), d_mcs(settings.mcs), d_gap(gap), d_outboxes(antennas)
    {
        message_port_register_in(TURBOMIMO_KEY("pdus"));
        set_msg_handler(TURBOMIMO_KEY("pdus"), [this](const pmt::pmt_t& pdu) { on_pdu(pdu); });
    }

    void set_mcs(int mcs) override
    {
        auto settings = d_settings;
        settings.mcs = mcs;
        require_antennas(settings, d_outboxes.size());
        d_mcs = mcs;
    }

    void set_burst_clock(double radio_time, double sample_rate) override
    {
        require(radio_time >= 0 && radio_time < 1e12, "radio_time must be 0 or more, not ",
                radio_time);
        require(sample_rate >= 1, "sample_rate must be 1 or more, not ", sample_rate);
        d_clock_offset = radio_time - host_time();
        d_sample_rate = sample_rate;
    }

    int general_work(int room, gr_vector_int&, gr_vector_const_void_star&,
                     gr_vector_void_star& out) override
    {
        // The sender's "done" can overtake its last PDUs, and returning 0 then ends this block.
        if (finished())
            while (const pmt::pmt_t pdu = delete_head_nowait(TURBOMIMO_KEY("pdus")))
                on_pdu(pdu);
        for (; !d_pdus.empty() && d_outboxes[0].items() < static_cast<size_t>(room);
             d_pdus.pop_front()) {
            try {
                send_burst(d_pdus.front());
            } catch (const std::invalid_argument& error) {
                report(d_bad_messages, concat("did not send a PDU: ", error.what()));
            }
        }
        int produced = 0;
        for (size_t port = 0; port < out.size(); ++port)
            produced = d_outboxes[port].send(*this, static_cast<int>(port), out[port], room);
        return produced;
    }

private:
    void on_pdu(const pmt::pmt_t& pdu)
    {
        if (d_pdus.size() < max_queued_pdus)
            d_pdus.push_back(pdu);
        else
            report(d_dropped, "dropped a PDU: they come faster than they can be sent");
    }

    void send_burst(const pmt::pmt_t& pdu)
    {
        auto defaults = d_settings;
        defaults.mcs = d_mcs;
        defaults.scrambler = static_cast<int>(d_packets % 127) + 1;
        transmit_request request(pdu, defaults);
        require_antennas(request.settings, d_outboxes.size());
        auto chains =
            wifi::modulate(request.settings, std::move(request.mpdus), request.aggregated);
        const size_t length = chains[0].size() + d_gap;
        chains.resize(d_outboxes.size());
        std::vector<tag_t> tags = {
            make_tag(TURBOMIMO_KEY("tx_sob"), pmt::PMT_T),
            make_tag(TURBOMIMO_KEY("packet_len"), pmt::from_long(static_cast<long>(length))),
            make_tag(TURBOMIMO_KEY("tx_eob"), pmt::PMT_T, length - 1)};
        if (d_sample_rate > 0) {
            const double time =
                std::max(d_free_from, host_time() + d_clock_offset + burst_lead);
            d_free_from = time + static_cast<double>(length + burst_spacing) / d_sample_rate;
            tags.push_back(
                make_tag(TURBOMIMO_KEY("tx_time"),
                         pmt::make_tuple(pmt::from_uint64(static_cast<uint64_t>(time)),
                                         pmt::from_double(time - std::floor(time)))));
        }
        for (size_t port = 0; port < chains.size(); ++port) {
            chains[port].resize(length);
            d_outboxes[port].push(std::move(chains[port]), tags);
        }
        ++d_packets;
    }

    void start_afresh() override
    {
        if (!d_outboxes[0].empty())
            report(d_dropped, "the flowgraph was restarted in mid-burst",
                   static_cast<int64_t>(d_outboxes[0].frames()));
        for (auto& box : d_outboxes)
            box.clear();
    }

    const wifi::transmit_settings d_settings;
    std::atomic<int> d_mcs;
    const size_t d_gap;
    std::atomic<double> d_clock_offset{0};
    std::atomic<double> d_sample_rate{0}; ///< 0 while bursts are not timed
    double d_free_from = 0;
    std::deque<pmt::pmt_t> d_pdus;
    std::vector<outbox<cfloat>> d_outboxes;

    counter& d_packets = add_counter("packets");
    counter& d_dropped = add_counter("dropped_packets");
    counter& d_bad_messages = add_counter("bad_messages");
};

} // namespace

wifi_transmitter::sptr wifi_transmitter::make(int antennas, int mcs, int rate_mbps,
                                              bool short_gi, bool append_fcs, float level,
                                              int gap)
{
    require_range("antennas", antennas, 1, wifi::max_chains);
    require_range("gap", gap, 0, 20000000);
    wifi::transmit_settings settings;
    settings.mcs = mcs;
    settings.rate_mbps = rate_mbps;
    settings.short_gi = short_gi;
    settings.append_fcs = append_fcs;
    settings.level = level;
    require_antennas(settings, antennas);
    return gnuradio::make_block_sptr<transmitter_block>(antennas, settings, gap);
}

} // namespace gr::turbomimo
