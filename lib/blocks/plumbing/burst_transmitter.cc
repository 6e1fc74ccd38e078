// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/burst_transmitter.h"
#include "base/require.h"
#include "blocks/plumbing/fields.h"
#include "blocks/plumbing/neighbours.h"

#include <string_view>
#include <thread>

namespace gr::turbomimo
{
namespace
{

constexpr size_t max_queued_pdus = 65536;
/// In a continuous stream, a PDU waits behind this many zeros and the driver's own queue.
constexpr long stream_buffer_samples = 1 << 16;
/// A Soapy driver discards its queue when it is stopped, so a stream ends with enough zeros to
/// push the last packet through the longest: LimeSuite's 2^22 samples, and its USB transfers.
constexpr int64_t closing_zeros = (1 << 22) + (1 << 18);

/// By its type's name, since this library does not depend on gr-soapy.
bool is_soapy_sink(const gr::block& block)
{
    return std::string_view(typeid(block).name()).find("soapy") != std::string_view::npos;
}

} // namespace

burst_transmitter::burst_transmitter(int antennas, int gap, const burst_options& options)
    : d_options(options), d_gap(gap), d_outboxes(antennas)
{
    require_range("gap", gap, 0, 20000000);
    require_range("oversampling", options.oversampling, 1, 100);
    if (options.oversampling != 1)
        d_interpolator.emplace(options.oversampling);
    for (int port = 0; port < antennas; ++port)
        set_min_output_buffer(port, stream_buffer_samples);
    message_port_register_in(TURBOMIMO_KEY("pdus"));
    set_msg_handler(TURBOMIMO_KEY("pdus"), [this](const pmt::pmt_t& pdu) { on_pdu(pdu); });
}

void burst_transmitter::set_burst_clock(double radio_time, double sample_rate)
{
    require(radio_time >= 0 && radio_time < 1e12, "radio_time must be 0 or more, not ",
            radio_time);
    require(sample_rate >= 1 && sample_rate < 1e12, "sample_rate must be 1 or more, not ",
            sample_rate);
    d_clock.set(radio_time, sample_rate);
    if (detail())
        return;
    // Room for the whole lead, so that bursts stay ahead of the radio when a thread is late.
    const auto samples = static_cast<long>(1.25 * burst_clock::lead * sample_rate);
    for (size_t port = 0; port < antennas(); ++port)
        set_min_output_buffer(static_cast<int>(port),
                              std::clamp(samples, stream_buffer_samples, 1L << 22));
}

void burst_transmitter::set_spacing(int64_t samples)
{
    require(samples >= 0, "the spacing must be 0 or more, not ", samples);
    d_spacing = samples;
}

void burst_transmitter::start_afresh()
{
    if (!d_outboxes[0].empty())
        report(d_dropped, "the flowgraph was restarted in mid-burst",
               static_cast<int64_t>(d_outboxes[0].frames()));
    for (auto& box : d_outboxes)
        box.clear();
    d_last_length = d_zeros = 0;
    d_continuous = d_options.continuous.value_or(any_block_after(*this, is_soapy_sink));
}

void burst_transmitter::on_pdu(const pmt::pmt_t& pdu)
{
    if (d_pdus.size() < max_queued_pdus)
        d_pdus.push_back({pdu, host_time()});
    else
        report(d_dropped, "dropped a PDU: they come faster than they can be sent");
}

std::vector<tag_t> burst_transmitter::burst_tags(double arrived, size_t length)
{
    std::vector<tag_t> tags = {
        make_tag(TURBOMIMO_KEY("tx_sob"), pmt::PMT_T),
        make_tag(TURBOMIMO_KEY("packet_len"), pmt::from_long(static_cast<long>(length))),
        make_tag(TURBOMIMO_KEY("tx_eob"), pmt::PMT_T, length - 1)};
    if (const auto time = d_clock.book(arrived, length, detail()->output(0)->bufsize()))
        tags.push_back(make_tag(TURBOMIMO_KEY("tx_time"),
                                pmt::make_tuple(pmt::from_uint64(static_cast<uint64_t>(*time)),
                                                pmt::from_double(*time - std::floor(*time)))));
    return tags;
}

void burst_transmitter::take_next_pdu()
{
    const queued_pdu next = std::move(d_pdus.front());
    d_pdus.pop_front();
    chains packet;
    try {
        packet = modulate(next.pdu, d_packets);
    } catch (const std::invalid_argument& error) {
        return report(d_bad_messages, concat("did not send a PDU: ", error.what()));
    }
    auto length = static_cast<size_t>(
        std::ceil(static_cast<double>(packet[0].size() + d_gap) * d_options.oversampling));
    if (d_interpolator) {
        for (auto& chain : packet)
            chain = d_interpolator->apply(chain);
        length = std::max(length, packet[0].size()); // the filter's tails use up the gap
    }
    packet.resize(antennas());
    const auto tags = d_continuous ? std::vector<tag_t>() : burst_tags(next.arrived, length);
    for (size_t port = 0; port < packet.size(); ++port) {
        packet[port].resize(length);
        d_outboxes[port].push(std::move(packet[port]), tags);
    }
    d_last_length = static_cast<int64_t>(length);
    d_zeros = 0;
    ++d_packets;
}

int burst_transmitter::send(gr_vector_void_star& out, int room)
{
    int produced = 0;
    for (size_t port = 0; port < out.size(); ++port)
        produced = d_outboxes[port].send(*this, static_cast<int>(port), out[port], room);
    return produced;
}

int burst_transmitter::send_bursts(gr_vector_void_star& out, int room)
{
    // The radio's block sees nothing until this call returns, so the batches stay small.
    const auto batch = static_cast<size_t>(std::min<long>(room, stream_buffer_samples));
    while (!d_pdus.empty() && d_outboxes[0].items() < batch)
        take_next_pdu();
    const int produced = send(out, room);
    if (produced == 0 && finished()) // the radio must stay open until its last burst is out
        std::this_thread::sleep_for(
            std::chrono::duration<double>(std::min(d_clock.remaining(), 1.0)));
    return produced;
}

int burst_transmitter::send_stream(gr_vector_void_star& out, int room)
{
    const auto pause = [this] {
        return d_last_length == 0 ? 0 : d_spacing - d_last_length - d_zeros;
    };
    while (!d_pdus.empty() && pause() <= 0 && d_outboxes[0].items() < static_cast<size_t>(room))
        take_next_pdu();
    if (!d_outboxes[0].empty() || d_last_length == 0)
        return send(out, room);

    const int64_t wanted = !d_pdus.empty() ? pause()
                           : finished()    ? closing_zeros - d_zeros
                                           : room;
    const auto count = static_cast<int>(std::clamp<int64_t>(wanted, 0, room));
    for (void* buffer : out)
        std::fill_n(static_cast<cfloat*>(buffer), count, cfloat());
    d_zeros += count;
    return count == 0 && !d_pdus.empty() ? send_stream(out, room) : count;
}

int burst_transmitter::advance(int room, gr_vector_int&, gr_vector_const_void_star&,
                               gr_vector_void_star& out)
{
    // The sender's "done" can overtake its last PDUs, and returning 0 then ends this block.
    if (finished())
        while (const pmt::pmt_t pdu = delete_head_nowait(TURBOMIMO_KEY("pdus")))
            on_pdu(pdu);
    return d_continuous ? send_stream(out, room) : send_bursts(out, room);
}

} // namespace gr::turbomimo
