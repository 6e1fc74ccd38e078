// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/burst_transmitter.h"
#include "base/require.h"
#include "blocks/plumbing/fields.h"

#include <thread>

namespace gr::turbomimo
{
namespace
{

constexpr size_t max_queued_pdus = 65536;
/// Read from the input at a time, which bounds the packets that are taken ahead of their turn.
constexpr int input_piece_bytes = 2048;
/// In a continuous stream, a PDU waits behind this many zeros and the driver's own queue.
constexpr long stream_buffer_samples = 1 << 16;
/// A Soapy driver discards its queue when it is stopped, so a stream ends with enough zeros to
/// push the last packet through the longest: LimeSuite's 2^22 samples, and its USB transfers.
constexpr int64_t closing_zeros = (1 << 22) + (1 << 18);
/// Between a paced stream's looks at the radio's queue.
constexpr int pacing_milliseconds = 2;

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
    message_port_register_in(TURBOMIMO_KEY("radio_reports"));
    set_msg_handler(TURBOMIMO_KEY("radio_reports"),
                    [this](const pmt::pmt_t& message) { on_radio_report(message); });
    if (!options.length_tag.empty())
        add_byte_input();
}

io_signature::sptr burst_transmitter::input_for(const burst_options& options)
{
    return options.length_tag.empty() ? io_signature::make(0, 0, 0)
                                      : io_signature::make(1, 1, sizeof(uint8_t));
}

void burst_transmitter::add_byte_input()
{
    counter* bad_tags = &add_counter("bad_tags");
    counter* stray = &add_counter("stray_items");
    d_byte_input.emplace(
        d_options.length_tag,
        tagged_packets::handlers{
            [this](const pmt::pmt_t& pdu) {
                d_pdus.push_back({pdu, d_bytes_arrived});
            },
            [this, bad_tags](const std::string& why) {
                report(*bad_tags, concat("ignored a length tag: ", why));
            },
            [this, stray](int64_t count) {
                report(*stray,
                       concat("dropped bytes that no '", d_options.length_tag, "' tag covers"),
                       count);
            },
            [this] { report(d_dropped, "dropped a packet that was shorter than its tag"); }});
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

std::map<std::string, int64_t> burst_transmitter::stats() const
{
    auto counters = counting_block::stats();
    if (d_hurried)
        counters.insert({{"lead_samples", d_lead_samples},
                         {"underflows", d_underflows},
                         {"late_reports", d_late_reports}});
    return counters;
}

bool burst_transmitter::start()
{
    d_new_threads = true;
    return counting_block::start();
}

void burst_transmitter::start_afresh()
{
    if (!d_outboxes[0].empty())
        report(d_dropped, "the flowgraph was restarted in mid-burst",
               static_cast<int64_t>(d_outboxes[0].frames()));
    for (auto& box : d_outboxes)
        box.clear();
    if (d_byte_input)
        d_byte_input->abandon();
    d_unread = {};
    d_last_length = d_zeros = 0;
    d_continuous = d_options.continuous.value_or(soapy_route::from(*this).has_value());
    d_pacer.reset();
    d_hurried = false;
}

void burst_transmitter::take_back(size_t, std::vector<char>&& bytes)
{
    // Their tags are gone, and what comes next must not be joined to the packet before them.
    if (d_byte_input && !bytes.empty()) {
        d_byte_input->abandon();
        d_byte_input->read(reinterpret_cast<const uint8_t*>(bytes.data()), bytes.size(), 0, {});
    }
}

void burst_transmitter::on_pdu(const pmt::pmt_t& pdu)
{
    if (d_pdus.size() < max_queued_pdus)
        d_pdus.push_back({pdu, host_time()});
    else
        report(d_dropped,
               "dropped a PDU: they come faster than they can be sent. A tagged byte "
               "stream would wait: see length_tag");
}

void burst_transmitter::on_radio_report(const pmt::pmt_t& message)
{
    const bool late = usrp_reports(message, TURBOMIMO_KEY("time_error"));
    const bool dry = usrp_reports(message, TURBOMIMO_KEY("underflow")) ||
                     usrp_reports(message, TURBOMIMO_KEY("underflow_in_packet"));
    d_late_reports += late;
    d_underflows += dry;
    if (late || dry)
        d_clock.fell_behind();
}

/// Whether a PDU waits. Reads the byte input only if none does, which holds its source back.
bool burst_transmitter::find_pdu()
{
    while (d_byte_input && d_pdus.empty() && d_unread.count > 0) {
        const int count = std::min(d_unread.count, input_piece_bytes);
        d_byte_input->read(d_unread.bytes, count, nitems_read(0), tags_ahead(count));
        consume(0, count);
        d_unread = {d_unread.bytes + count, d_unread.count - count};
    }
    return !d_pdus.empty();
}

void burst_transmitter::hurry_if_asked(const pmt::pmt_t& pdu)
{
    if (d_hurried || !pmt::is_pair(pdu) ||
        !fields(pmt::car(pdu)).flag(TURBOMIMO_KEY("low_latency"), false))
        return;
    d_hurried = true;
    d_clock.hurry();
    d_reports.emplace(*this, TURBOMIMO_KEY("radio_reports"));
    const auto route = soapy_route::from(*this);
    if (!d_continuous || !route)
        return;
    if (const double rate = route->rate(); rate > 0)
        d_pacer.emplace(host_time(), rate, route->buffer(),
                        std::min(static_cast<int64_t>(nitems_written(0)), closing_zeros));
    else
        d_logger->warn("cannot keep the radio's queue short, since gr-turbomimo was built "
                       "without SoapySDR's headers");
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
        hurry_if_asked(next.pdu);
        packet = modulate(next.pdu, d_packets);
    } catch (const std::invalid_argument& error) {
        return report(d_bad_messages, concat("did not send a PDU: ", error.what()));
    }
    if (packet.empty()) {
        ++d_dropped;
        return;
    }
    auto length = static_cast<size_t>(
        std::ceil(static_cast<double>(packet[0].size() + d_gap) * d_options.oversampling));
    if (d_interpolator) {
        for (auto& chain : packet)
            chain = d_interpolator->apply(chain);
        length = std::max(length, packet[0].size()); // the filter's tails use up the gap
    }
    packet.resize(antennas());
    auto tags = d_continuous ? std::vector<tag_t>() : burst_tags(next.arrived, length);
    tags.push_back(make_tag(TURBOMIMO_KEY("tx_packet"), pmt::from_long(d_packets)));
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
    const auto batch =
        static_cast<size_t>(d_hurried ? 1 : std::min<long>(room, stream_buffer_samples));
    d_lead_samples = d_clock.lead_samples();
    while (d_outboxes[0].items() < batch && find_pdu()) {
        take_next_pdu();
        if (boost::this_thread::interruption_requested()) // a user's code may be slow
            return send(out, room);
    }
    const int produced = send(out, room);
    if (produced == 0 && d_ending) // the radio must stay open until its last burst is out
        std::this_thread::sleep_for(
            std::chrono::duration<double>(std::min(d_clock.remaining(), 1.0)));
    return produced;
}

/// The zeros that the spacing still asks for.
int64_t burst_transmitter::pause() const
{
    return d_last_length == 0 ? 0 : d_spacing - d_last_length - d_zeros;
}

int burst_transmitter::send_zeros(gr_vector_void_star& out, int64_t wanted, int room)
{
    const auto count = static_cast<int>(std::clamp<int64_t>(wanted, 0, room));
    for (void* buffer : out)
        std::fill_n(static_cast<cfloat*>(buffer), count, cfloat());
    d_zeros += count;
    return count;
}

int burst_transmitter::send_stream(gr_vector_void_star& out, int room)
{
    while (d_outboxes[0].items() < static_cast<size_t>(room) && find_pdu() && pause() <= 0) {
        take_next_pdu();
        if (d_pacer && !d_ending) // that PDU asked for it
            return send_paced(*d_pacer, out, room);
    }
    if (!d_outboxes[0].empty() || d_last_length == 0)
        return send(out, room);

    const int64_t wanted = !d_pdus.empty() ? pause()
                           : d_ending      ? closing_zeros - d_zeros
                                           : room;
    const int count = send_zeros(out, wanted, room);
    return count == 0 && !d_pdus.empty() ? send_stream(out, room) : count;
}

int burst_transmitter::send_paced(stream_pacer& pacer, gr_vector_void_star& out, int room)
{
    const auto route = soapy_route::from(*this);
    d_underflows += pacer.look(host_time(), route ? route->unread() : 0, find_pdu());
    d_lead_samples = pacer.lead();
    while (d_outboxes[0].empty() && pacer.takes_packet() && find_pdu() && pause() <= 0)
        take_next_pdu();
    if (const int signal = send(out, room)) {
        pacer.wrote_signal(signal);
        return signal;
    }
    const int zeros = send_zeros(out, pacer.zeros_due(), room);
    pacer.wrote_zeros(zeros);
    return zeros;
}

void burst_transmitter::forecast(int, gr_vector_int& required)
{
    // The scheduler ends a block that asks for input which has ended.
    const bool busy = !d_outboxes[0].empty() || !d_pdus.empty() ||
                      (d_continuous && d_last_length > 0) || (d_byte_input && input_ended());
    std::fill(required.begin(), required.end(), !busy);
}

int burst_transmitter::advance(int room, gr_vector_int& available,
                               gr_vector_const_void_star& in, gr_vector_void_star& out)
{
    d_ending = d_byte_input ? input_ended() : finished();
    if (d_byte_input) {
        if (d_unread.count == 0)
            d_bytes_arrived = host_time();
        d_unread = {static_cast<const uint8_t*>(in[0]), available[0]};
        if (d_ending)
            d_byte_input->finish();
    }
    // The sender's "done" can overtake its last PDUs.
    if (d_ending)
        while (const pmt::pmt_t pdu = delete_head_nowait(TURBOMIMO_KEY("pdus")))
            on_pdu(pdu);
    if (d_hurried && std::exchange(d_new_threads, false))
        wake_promptly(*this);
    const bool paced = d_pacer && !d_ending;
    const int produced = paced          ? send_paced(*d_pacer, out, room)
                         : d_continuous ? send_stream(out, room)
                                        : send_bursts(out, room);
    if (produced == 0 && d_ending)
        return WORK_DONE;
    if (produced == 0 && paced)
        wait_for_news(pacing_milliseconds);
    else if (produced == 0 && !d_byte_input)
        wait_for_news();
    return produced;
}

} // namespace gr::turbomimo
