// SPDX-License-Identifier: GPL-3.0-or-later
// The part of burst_front_end that lets several share a recording by time.
//
// At a checkpoint, all that a front end carries on is its finder's state: the canceller has
// finished its work, and is replaced. A second front end that has only searched the last few
// milliseconds can take over there, if its finder's state is the same.
#include "blocks/plumbing/burst_front_end.h"

namespace gr::turbomimo
{

void burst_front_end::begin_run()
{
    d_position = d_piece.origin;
    d_muted = d_piece.entry > 0;
    d_at_checkpoint = d_handed_over = false;
    d_checkpoints.await(d_live    ? INT64_MAX
                        : d_muted ? d_piece.entry
                                  : d_checkpoints.mark_after(0));
    begin_stretch();
    // Silence puts the finder's grid where it would be had it started at sample 0.
    const std::vector<cfloat> silence(d_position % d_finder->period());
    if (silence.empty())
        return;
    d_stretch_start -= static_cast<int64_t>(silence.size());
    ofdm::per_antenna<const cfloat*> rows;
    rows.fill(silence.data());
    d_finder->push(rows.data(), silence.size());
}

void burst_front_end::reach_stop()
{
    const auto action = d_checkpoints.reach();
    if (action == checkpoint_schedule::action::refresh)
        d_finder->refresh();
    d_at_checkpoint = action == checkpoint_schedule::action::checkpoint;
}

bool burst_front_end::warmed_up() const
{
    return d_piece.origin == 0 || d_stretch_start + d_finder->settled() - d_piece.origin >
                                      2 * int64_t{d_geometry.context};
}

bool burst_front_end::pass_checkpoint()
{
    using state = ofdm::canceller::state;
    if (!d_at_checkpoint || (cancelling() && d_cancelling != state::needs_samples))
        return false;
    d_at_checkpoint = false;
    const bool backs_off =
        d_canceller && d_canceller->misses() > 1 && !d_checkpoints.at_major_mark();
    checkpoint here{d_checkpoints.mark(), d_position, {}, backs_off};
    d_checkpoints.await(d_checkpoints.mark_after(d_position));
    if (!cancelling() && !backs_off && !d_unanswered) {
        reset_canceller();
        if (d_finder && d_piece.goes_on && warmed_up())
            d_finder->digest(here.state);
    }
    d_muted = false;
    if (d_piece.goes_on && !d_piece.goes_on(here)) {
        d_handed_over = d_flushed = true;
        d_finder.reset(); // with the packets that have begun, which are the next one's
        if (d_canceller)
            d_canceller->give_up();
    }
    return true;
}

} // namespace gr::turbomimo
