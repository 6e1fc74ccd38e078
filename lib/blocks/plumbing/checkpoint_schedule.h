// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>

namespace gr::turbomimo
{

/// Where a front end forgets what it has learnt, so that another could take over from it.
///
/// At each mark its finder is refreshed. The checkpoint follows at the first lull in the
/// packets, where cancellation is likely to have nothing in hand. Both follow from the samples
/// alone. Lengths count in leads, as the canceller's do: 400 samples of 802.11 at 20 MHz.
class checkpoint_schedule
{
public:
    enum class action : uint8_t { none, refresh, checkpoint };

    explicit checkpoint_schedule(int64_t lead) : d_lead(lead) {}

    /// For tests, which need many marks in few samples.
    void set_least_spacing(int64_t leads)
    {
        d_least_spacing = std::max(leads, (last_step + 1) * step_leads);
    }

    /// Marks are close only at first, where a short recording needs them: 26 ms, rising to 205.
    int64_t mark_after(int64_t position) const
    {
        const int64_t least = d_least_spacing * d_lead;
        int64_t spacing = least;
        while (spacing < 8 * least && position >= 16 * spacing)
            spacing *= 2;
        return (position / spacing + 1) * spacing;
    }
    /// Only at every 0.8 s does the canceller forget to back off, since learning that again
    /// takes seven searches, each as dear as 25 strong packets.
    int64_t major_mark_after(int64_t position) const
    {
        const int64_t spacing = 32 * d_least_spacing * d_lead;
        return (position / spacing + 1) * spacing;
    }
    bool at_major_mark() const { return major_mark_after(d_mark - 1) == d_mark; }
    /// The samples before a mark that hold the start of 802.11's longest packet, of 5.5 ms.
    int64_t warm_up() const { return 280 * d_lead; }

    void await(int64_t mark)
    {
        d_mark = mark;
        d_steps = 0;
    }
    int64_t mark() const { return d_mark; }
    /// The finder is to have exactly the samples before this, and reach() is then due.
    int64_t next_stop() const { return d_mark + d_steps * step_leads * d_lead; }
    /// One has ended, or a preamble has given none.
    void note_packet() { d_lull = false; }

    action reach()
    {
        const bool lull = std::exchange(d_lull, true);
        const int step = d_steps++;
        if (step == 0)
            return action::refresh;
        return step == last_step || (lull && step >= first_step) ? action::checkpoint
                                                                 : action::none;
    }

private:
    /// A search under a packet reads about five leads past its end.
    static constexpr int64_t step_leads = 6;
    /// Before the first, the background has had a few gaps between packets to be reviewed in.
    static constexpr int first_step = 8, last_step = 24;

    int64_t d_lead;
    int64_t d_least_spacing = 1280;
    int64_t d_mark = 0;
    int d_steps = 0;
    bool d_lull = false;
};

} // namespace gr::turbomimo
