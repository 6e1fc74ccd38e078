// SPDX-License-Identifier: GPL-3.0-or-later
// The part of burst_front_end that drives its canceller: ports, patience and overload.
#include "base/require.h"
#include "blocks/plumbing/burst_front_end.h"
#include "blocks/plumbing/neighbours.h"
#include "blocks/plumbing/pdu_outlet.h"
#include "blocks/plumbing/verdicts.h"

namespace gr::turbomimo
{
namespace
{

using cancel_state = ofdm::canceller::state;

/// How far the first reading may run ahead: a file then waits, and a live receiver gives up.
constexpr int64_t file_lag = 1 << 17, live_lag = 1 << 19;
/// Half of the backlog at which the detector begins to spare its effort.
constexpr double overloaded = 0.05;
/// A live receiver that has left this many samples waiting attends to those first.
constexpr int hurried_samples = 8192;

/// For a verdict, once the loop has taken all its input: as long as a detector waits for
/// feedback.
constexpr auto verdict_patience = std::chrono::seconds(10);
/// For one that a later one has overtaken.
constexpr auto straggler_patience = std::chrono::milliseconds(500);
/// For the samples that follow a packet.
constexpr auto pause_patience = std::chrono::seconds(2);

template <class Test>
bool any_block_after(const gr::block& block, const Test& test)
{
    return !readers_up_to(block, test).empty();
}

bool has_input_waiting(const gr::block& block)
{
    const auto detail = block.detail();
    if (!detail || detail->done())
        return false;
    const gr::thread::scoped_lock lock(*detail->input(0)->mutex());
    return detail->input(0)->items_available() > 0;
}

} // namespace

// As in sphere_detector: a flowgraph that starts asks this for each message edge.
bool burst_front_end::has_msg_port(pmt::pmt_t port)
{
    if (port == TURBOMIMO_KEY("verdicts"))
        d_verdicts_seen = true;
    return gr::block::has_msg_port(port);
}

bool burst_front_end::check_topology(int inputs, int outputs)
{
    d_verdicts_connected = d_verdicts_seen.exchange(false);
    return counting_block::check_topology(inputs, outputs);
}

void burst_front_end::reset_canceller()
{
    // Numbers go on, so that no message of an earlier run is taken for one of this run's.
    d_first_attempt = d_canceller ? d_canceller->next_attempt() : d_first_attempt;
    d_canceller.reset();
    d_cancelling = cancel_state::idle;
    d_unanswered = false;
    if (d_verdicts_connected)
        d_canceller.emplace(
            d_antennas, d_geometry,
            ofdm::canceller::handlers{
                [this](const ofdm::search_hooks& hooks) { return make_searcher(hooks); },
                [this](const ofdm::ruling& ruling) { on_ruling(ruling); }},
            d_jobs, d_first_attempt);
}

std::optional<int64_t> burst_front_end::attempt_at(ofdm::footprint packet)
{
    return d_canceller->note(std::move(packet), d_finder->samples(), d_stretch_start, d_pushed);
}

// What the loop makes of a repeat hangs on the copies that it has had. So from a file, a repeat
// waits for the earlier ones that may be recovered, however far the first reading has run
// ahead.
void burst_front_end::queue_deferred()
{
    for (; !d_deferred.empty(); d_deferred.pop_front()) {
        queued_frame& next = d_deferred.front();
        if (next.repeat && !d_live && d_canceller && d_canceller->busy_before(next.start))
            return;
        queue(std::move(next));
    }
}

void burst_front_end::on_verdict(const pmt::pmt_t& message)
{
    if (!d_canceller)
        return;
    std::optional<int64_t> attempt;
    try {
        const fields verdict(message);
        attempt = attempt_in(verdict);
        require(*attempt < d_canceller->next_attempt(), "attempt ", *attempt,
                " was never made");
        d_latest_verdict = std::max(d_latest_verdict, *attempt);
        d_unanswered = false;
        if (d_canceller->take(verdict_in(verdict)))
            d_last_progress = clock::now();
    } catch (const std::invalid_argument& error) {
        if (attempt) // no other will come
            d_canceller->take({*attempt, false, 0, {}});
        report(d_bad_verdicts, concat("ignored a malformed verdict: ", error.what()));
    }
}

void burst_front_end::on_ruling(const ofdm::ruling& ruling)
{
    d_packets += ruling.added;
    d_sent.recovered(ruling.added);
    d_recovered += ruling.recovered;
    d_cancelled += ruling.cancelled;
    d_uncancelled += ruling.given_up;
    // Our decoders get it unasked, or one forgotten edge would bring packets twice.
    const pmt::pmt_t message = ruling_message(ruling);
    any_block_after(*this, [&](gr::block& block) {
        if (dynamic_cast<pdu_outlet*>(&block))
            block._post(TURBOMIMO_KEY("rulings"), message);
        return false;
    });
    message_port_pub(TURBOMIMO_KEY("rulings"), message);
}

// The scheduler ends a block with its input, whatever messages it has waiting.
bool burst_front_end::rulings_unread() const
{
    return d_canceller && any_block_after(*this, [](gr::block& block) {
               return dynamic_cast<pdu_outlet*>(&block) && !block.detail()->done() &&
                      block.nmsgs(TURBOMIMO_KEY("rulings")) > 0;
           });
}

bool burst_front_end::must_wait_for_verdicts() const
{
    return !d_live && d_canceller && d_cancelling != cancel_state::needs_samples &&
           d_canceller->lag() > file_lag;
}

bool burst_front_end::cancel(int waiting)
{
    if (!d_canceller)
        return false;
    const cancel_state before = d_cancelling;
    const bool behind = d_live && d_canceller->lag() > live_lag;
    if (behind || d_unanswered || d_canceller->samples_kept() > ofdm::canceller::most_samples)
        d_canceller->give_up();
    // Drivers give their samples in lumps, so a backlog is only a reason to wait.
    if (d_live && (waiting > hurried_samples || backlog() > overloaded)) {
        d_cancelling =
            d_canceller->samples_kept() > 0 ? cancel_state::working : cancel_state::idle;
        return false;
    }
    // The samples go on coming, and the detector is idle until the frames have been sent.
    const auto until = clock::now() + std::chrono::microseconds(d_live ? 200 : 2000);
    bool worked = false;
    do {
        d_cancelling = d_canceller->work(d_live ? d_workers : 16 * d_workers);
        worked |= d_cancelling == cancel_state::working;
    } while (d_cancelling == cancel_state::working && clock::now() < until);
    if (worked || d_cancelling != before)
        d_last_progress = clock::now();
    else if (cancelling())
        check_patience();
    return worked || d_cancelling != before;
}

void burst_front_end::check_patience()
{
    const auto now = clock::now();
    if (d_cancelling == cancel_state::needs_samples) {
        // A piece of a recording pauses only to wait for its turn.
        if (!d_piece.goes_on && now - d_last_progress > pause_patience)
            d_canceller->give_up();
        return;
    }
    const int64_t awaited = d_canceller->awaited().value_or(INT64_MAX);
    int64_t overtaken = d_latest_verdict; // the attempts before this, which have all been sent
    for (const queued_frame& unsent : d_deferred)
        overtaken = std::min(overtaken, unsent.attempt.value_or(INT64_MAX));
    if (awaited < overtaken) {
        if (now - d_last_progress < straggler_patience)
            return;
        for (auto lost = d_canceller->awaited(); lost && *lost < overtaken;
             lost = d_canceller->awaited()) {
            d_canceller->take({*lost, false, 0, {}});
            report(d_timeouts, "a verdict never came, though later ones did");
        }
        return;
    }
    if (any_block_after(*this, has_input_waiting))
        d_last_progress = now;
    if (now - d_last_progress > verdict_patience) {
        report(d_timeouts, "no verdict came for 10 s: nothing is cancelled until one does. Is "
                           "'verdicts' connected to the decoder that follows this block?");
        d_unanswered = true;
    }
}

} // namespace gr::turbomimo
