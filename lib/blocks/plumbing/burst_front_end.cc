// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/burst_front_end.h"
#include "base/simd.h"
#include "blocks/plumbing/neighbours.h"
#include "blocks/plumbing/reestimate_tag.h"
#include "blocks/plumbing/scheduling.h"

namespace gr::turbomimo
{
namespace
{

/// Stays in cache from the scan to the FFTs. Helpers get twice as many, and are woken half as
/// often.
constexpr int chunk_samples = 16384;
/// Live cancellation that is this many samples behind has no time to spare.
constexpr int64_t pressing_lag = 1 << 15;
constexpr auto stats_interval = std::chrono::milliseconds(250);
/// After this long with nothing behind a burst, the finder stops waiting to look past it.
constexpr auto burst_patience = std::chrono::milliseconds(20);

} // namespace

burst_front_end::burst_front_end(int antennas, bool live, double sample_rate,
                                 const ofdm::canceller::geometry& sizes, size_t queue_vectors)
    : d_antennas(antennas), d_live(live), d_sample_rate(sample_rate),
      d_queue_vectors(queue_vectors), d_geometry(sizes), d_outbox(antennas)
{
    dispatch_index(); // a wrong TURBOMIMO_ISA is reported now, not from the block's thread
    set_min_output_buffer(0, 32768);
    message_port_register_out(TURBOMIMO_KEY("stats"));
    message_port_register_out(TURBOMIMO_KEY("rulings"));
    message_port_register_in(TURBOMIMO_KEY("verdicts"));
    set_msg_handler(TURBOMIMO_KEY("verdicts"), [this](const pmt::pmt_t& m) { on_verdict(m); });
    d_verdicts_seen = false;
}

void burst_front_end::share_cores(int threads)
{
    // The blocks themselves keep three cores busy, and a few helpers keep up with the search
    // for packets.
    const int helpers = std::clamp(threads - 3, 0, 3);
    d_jobs.set_helpers(helpers);
    d_workers = helpers + 1;
}

bool burst_front_end::start()
{
    stop_preempting();
    counting_block::start();
    d_last_progress = clock::now();
    if (d_verdicts_connected != cancels()) { // it was changed under lock()
        if (d_canceller)
            d_canceller->give_up();
        reset_canceller();
    }
    return true;
}

void burst_front_end::start_afresh()
{
    if (const size_t lost = d_deferred.size() + d_queue.size() + d_outbox.frames())
        report(d_dropped, "the flowgraph was restarted with packets queued",
               static_cast<int64_t>(lost));
    d_deferred.clear();
    d_queue.clear();
    d_outbox.clear();
    d_queued = 0;
    d_flushed = false;
    d_burst_ended.reset();
    d_sent.give_up();
    reset_canceller();
    d_past_clocks.clear();
    d_shifts.clear();
    begin_run();

    // Resamplers move the radio's tags, but leave the rate in them as it was.
    double resampling = 1;
    for (const block_sptr& block : blocks_before(*this))
        resampling *= block->relative_rate();
    d_clock = stream_clock(d_sample_rate, resampling);
}

bool burst_front_end::any_input_ended()
{
    for (int a = 0; a < d_antennas; ++a)
        if (input_ended(a))
            return true;
    return false;
}

void burst_front_end::forecast(int, gr_vector_int& required)
{
    const bool busy = !d_outbox.empty() || !d_queue.empty() || !d_deferred.empty() ||
                      d_burst_ended || cancelling() ||
                      (d_flushed ? rulings_unread() : any_input_ended());
    std::fill(required.begin(), required.end(), !busy);
}

int burst_front_end::advance(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                             gr_vector_void_star& out)
{
    if ((d_live || cancelling()) && output_abandoned())
        return WORK_DONE;
    const int count = *std::min_element(available.begin(), available.end());
    // The scheduler stops calling a block whose output is full, so a live one leaves a gap.
    d_output = {out[0], room - (d_live && !d_flushed), 0};
    send_queued();
    // Unless it is behind, a live call is short, so that the detector can start on its packets.
    const int live_count =
        count > 2 * chunk_samples ? count : std::min(count, chunk_samples / 2);
    const int consumed = d_handed_over ? count : take_samples(in, d_live ? live_count : count);
    const bool ending = count == 0 && !d_flushed && !d_at_checkpoint && any_input_ended();
    if (ending ||
        (count == 0 && d_burst_ended && clock::now() - *d_burst_ended > burst_patience))
        end_stretch();
    d_flushed |= ending;
    d_samples += consumed;
    d_sent.reached(d_position);
    consume_each(consumed);
    const bool cancelled = cancel(count - consumed);
    queue_deferred();
    d_missed = d_sent.missed_before(cancelling() ? d_canceller->ruled_before() : INT64_MAX);
    const bool passed = pass_checkpoint();

    d_output.room += d_live && ending;
    send_queued();
    const int produced = std::exchange(d_output, {}).used;
    if (ending || (d_flushed && cancelled && !cancelling()) ||
        clock::now() - d_last_stats > stats_interval)
        publish_stats();
    if (produced == 0 && consumed == 0 && !ending && !cancelled && !passed)
        wait_for_news(1);
    return produced;
}

int burst_front_end::take_samples(const gr_vector_const_void_star& in, int count)
{
    const uint64_t first = nitems_read(0);
    const std::vector<tag_t>& tags = tags_ahead(count);
    const std::vector<radio_mark> marks = radio_marks(tags);
    auto mark = marks.begin();
    auto next_tag = tags.begin();
    int consumed = 0;
    // With its output full, a live one still takes a chunk in each call.
    while (consumed < count && (d_output.used < d_output.room || (d_live && consumed == 0)) &&
           !must_wait_for_verdicts() && !d_at_checkpoint) {
        if (mark != marks.end() && mark->offset == first + consumed)
            follow(*mark++);
        if (!d_finder)
            begin_stretch();
        const int until = mark == marks.end() ? count : static_cast<int>(mark->offset - first);
        const int chunk = (d_jobs.has_helpers() ? 2 : 1) * chunk_samples;
        const auto taken = static_cast<int>(std::min<int64_t>(
            {until - consumed, chunk, d_checkpoints.next_stop() - d_position}));
        for (; next_tag != tags.end() && next_tag->offset < first + consumed + taken;
             ++next_tag)
            note_tag(*next_tag,
                     d_position - consumed + static_cast<int64_t>(next_tag->offset - first));
        ofdm::per_antenna<const cfloat*> samples{};
        for (int a = 0; a < d_antennas; ++a)
            samples[a] = static_cast<const cfloat*>(in[a]) + consumed;
        d_pushed = d_position + taken;
        if (d_canceller)
            d_canceller->append(samples.data(), taken);
        if (const int64_t bad = d_finder->push(samples.data(), taken))
            report(d_bad_samples, "replaced samples that are not finite with 0", bad);
        if (d_canceller)
            d_canceller->settle(d_stretch_start + d_finder->settled());
        consumed += taken;
        d_position += taken;
        if (d_position == d_checkpoints.next_stop())
            reach_stop();
    }
    const auto ends_burst = [&](const tag_t& tag) {
        return tag.offset + 1 == first + consumed && tag.key == TURBOMIMO_KEY("tx_eob");
    };
    if (consumed > 0 && d_cancelling == ofdm::canceller::state::needs_samples)
        d_last_progress = clock::now();
    if (consumed > 0)
        d_burst_ended = std::any_of(tags.begin(), tags.end(), ends_burst)
                            ? std::optional(clock::now())
                            : std::nullopt;
    return consumed;
}

void burst_front_end::note_tag(const tag_t& tag, int64_t position)
{
    constexpr size_t most_shifts = 1024; // more than the packets that a finder holds
    if (tag.key == TURBOMIMO_KEY("tx_packet")) {
        d_sent.sent_at(position);
    } else if (tag.key == TURBOMIMO_KEY("full_scale") && pmt::is_real(tag.value) &&
               std::isnormal(static_cast<float>(pmt::to_double(tag.value)))) {
        d_full_scale = std::abs(pmt::to_double(tag.value));
    } else if (tag.key == TURBOMIMO_KEY("carrier_shift") && pmt::is_real(tag.value) &&
               std::isfinite(pmt::to_double(tag.value))) {
        d_shifts[position] = pmt::to_double(tag.value);
        if (d_shifts.size() > most_shifts)
            d_shifts.erase(d_shifts.begin());
    }
}

double burst_front_end::carrier_shift(int64_t start) const
{
    const auto later = d_shifts.upper_bound(start);
    return later == d_shifts.begin() ? 0 : std::prev(later)->second;
}

void burst_front_end::follow(const radio_mark& mark)
{
    const stream_clock::verdict verdict = d_clock.judge(d_position, mark);
    if (verdict.broken)
        end_stretch();
    if (verdict.overflow)
        report(d_overflows, "the radio overflowed, and samples were lost");
    d_lost_samples += verdict.lost;
    d_clock.follow(d_position, mark);
}

void burst_front_end::begin_stretch()
{
    d_finder = make_finder();
    d_stretch_start = d_position;
    d_finder->report_unread([this](int64_t start, unsigned lanes) {
        d_checkpoints.note_packet();
        if (d_canceller && !d_muted)
            d_canceller->note_unread(d_stretch_start + start, lanes, d_finder->samples(),
                                     d_stretch_start, d_pushed);
    });
}

void burst_front_end::end_stretch()
{
    if (d_finder)
        d_finder->flush();
    d_finder.reset();
    if (d_canceller) {
        d_canceller->break_at(d_position);
        d_past_clocks.erase(
            d_past_clocks.begin(),
            d_past_clocks.lower_bound(d_position - d_canceller->samples_kept()));
        d_past_clocks.emplace(d_position, d_clock);
    }
    d_sent.give_up();
    d_burst_ended.reset();
}

bool burst_front_end::admit(bool counted)
{
    d_checkpoints.note_packet();
    if (d_muted)
        return false;
    d_packets += counted;
    const bool full = d_live && d_queued >= d_queue_vectors;
    if (full && counted)
        report(d_dropped, "dropped a packet: the receiver cannot keep up");
    return !full;
}

void burst_front_end::enqueue(found_frame frame, std::optional<int64_t> attempt)
{
    const auto time = d_clock.time_at(frame.start);
    const auto tx_packet = d_sent.found_at(frame.start);
    d_deferred.push_back({std::move(frame), time, tx_packet, attempt, false});
    queue_deferred();
}

void burst_front_end::enqueue_again(found_frame frame, int64_t attempt)
{
    const auto past = d_past_clocks.upper_bound(frame.start);
    const auto time =
        (past == d_past_clocks.end() ? d_clock : past->second).time_at(frame.start);
    const auto tx_packet = d_sent.number_at(frame.start);
    queue_deferred();
    queue({std::move(frame), time, tx_packet, attempt, true});
}

void burst_front_end::queue(queued_frame frame)
{
    if (frame.repeat)
        d_heard_repeats = true;
    d_queued += frame.y.size() / d_antennas;
    d_queue.push_back(std::move(frame));
    send_queued(); // while the vectors are in cache, where the next packet's then find room
}

void burst_front_end::send_queued()
{
    auto& [items, room, used] = d_output;
    while (used < room && !(d_outbox.empty() && d_queue.empty())) {
        if (d_outbox.empty())
            dequeue();
        used = d_outbox.send(*this, 0, items, room, used);
    }
}

double burst_front_end::backlog() const
{
    const double share = static_cast<double>(d_queued) / static_cast<double>(d_queue_vectors);
    return d_live ? std::min(1.0, share) : 0;
}

const pmt::pmt_t& burst_front_end::reestimate_entry(const ofdm::estimate_basis& basis)
{
    pmt::pmt_t& known = d_reestimate[{basis.tones, basis.smooth, basis.training_symbols,
                                      basis.symbol_samples, basis.outdated}];
    if (!known)
        known = to_pmt(reestimation{
            basis.tones->data, basis.smooth, static_cast<double>(basis.training_symbols),
            d_sample_rate > 0 ? basis.symbol_samples / d_sample_rate : 0,
            basis.outdated ? 1 : 2});
    return known;
}

void burst_front_end::dequeue()
{
    queued_frame& frame = d_queue.front();
    d_queued -= frame.y.size() / d_antennas;
    fields& tag = frame.tag;
    tag.add_integer(TURBOMIMO_KEY("start"), frame.start);
    if (frame.time)
        tag.add(TURBOMIMO_KEY("rx_time"), frame.time->to_pmt());
    if (frame.tx_packet)
        tag.add_integer(TURBOMIMO_KEY("tx_packet"), *frame.tx_packet);
    if (frame.attempt)
        tag.add_integer(TURBOMIMO_KEY("attempt"), *frame.attempt);
    if (frame.recovered)
        tag.add_flag(TURBOMIMO_KEY("recovered"), true);
    if (d_live)
        tag.add_real(TURBOMIMO_KEY("backlog"), backlog());
    // Estimating again is most of what a collision costs, and subtracting does more for less.
    const bool pressed = d_live && frame.attempt && d_recovered > 0 && d_canceller &&
                         d_canceller->lag() > pressing_lag;
    // The detector takes these off again, which costs least if they come last.
    if (frame.basis.tones && !pressed)
        tag.add(TURBOMIMO_KEY("reestimate"), reestimate_entry(frame.basis));
    tag.add(TURBOMIMO_KEY("channel"), frame.channel)
        .add_real(TURBOMIMO_KEY("noise_var"), 1)
        .add(TURBOMIMO_KEY("format"), frame.format);
    d_outbox.push(std::move(frame.y), {make_tag(TURBOMIMO_KEY("frame"), tag_value(tag))});
    d_queue.pop_front();
}

void burst_front_end::publish_stats()
{
    d_last_stats = clock::now();
    fields message;
    for (const auto& [name, value] : stats())
        message.set(pmt::intern(name), pmt::from_long(value));
    message.set(TURBOMIMO_KEY("backlog"), pmt::from_double(backlog()));
    message_port_pub(TURBOMIMO_KEY("stats"), message.to_pmt());
}

} // namespace gr::turbomimo
