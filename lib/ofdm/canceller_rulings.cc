// SPDX-License-Identifier: GPL-3.0-or-later
// The part of the canceller that ends a step, and rules on the attempts that are finished.
#include "ofdm/canceller.h"

namespace gr::turbomimo::ofdm
{

void canceller::rule_on(entry& of, ruling& out)
{
    std::vector<int64_t>& attempts = of.attempts;
    if (attempts.empty())
        return;
    if (of.repeat || (of.unjudged && (!of.first_hand || attempts.size() > 1))) {
        out.dropped.push_back(attempts.back());
        attempts.pop_back();
        of.checked = false;
    }
    const bool recovered = of.checked ? !of.first_hand || attempts.size() > 1
                                      : of.intact > of.first_intact && !of.shadow;
    out.recovered += recovered;
    out.added += recovered && !of.first_hand;
    out.cancelled += of.checked && of.taken;
    if (recovered || of.first_hand)
        out.packets.push_back(attempts);
    else
        out.dropped.insert(out.dropped.end(), attempts.begin(), attempts.end());
    if (recovered || of.first_hand)
        d_landmarks.push_back({of.packet.start, of.packet.end(), of.packet.lanes, of.digest});
}

/// Keeps the packets that a later one may overlap, and the failures that those may yet free.
void canceller::end_step()
{
    d_in_step = false;
    const int slack = d_sizes.echoes.widest.last + 1;
    int64_t cut = d_horizon - slack;
    int64_t longest = 0;
    for (const entry& of : d_entries)
        longest = std::max(longest, of.packet.samples);
    for (bool moved = true; std::exchange(moved, false);)
        for (const entry& of : d_entries)
            if (!of.spent && of.packet.start < cut && reach(of).end > cut &&
                of.packet.end() > d_horizon - d_sizes.batch - longest) {
                cut = of.packet.start;
                moved = true;
            }

    for (const entry& of : d_entries) {
        if (reach(of).end > cut)
            continue;
        if (of.checked && (!of.first_hand || of.attempts.size() > 1)) {
            d_backoffs = {};
            d_unread_backoff = {};
        } else if (of.looked_under && !of.first_hand) {
            d_unread_backoff.found_nothing(0);
        } else if (of.looked_under &&
                   std::none_of(d_entries.begin(), d_entries.end(), [&](const entry& other) {
                       return other.checked && overlap(of, other);
                   })) {
            d_backoffs[of.checked].found_nothing(of.doubt);
        }
    }
    ruling out;
    for (auto next = d_entries.begin(); next != d_entries.end();)
        if (reach(*next).end > cut) {
            out.before = std::min(
                {out.before, next->packet.start - d_sizes.lead, d_horizon - d_sizes.lead});
            ++next;
        } else {
            rule_on(*next, out);
            next = d_entries.erase(next);
        }
    if (d_entries.empty())
        d_uncovered.clear();
    d_user.rule(out);
    forget();
}

void canceller::give_up()
{
    if (!d_samples)
        return;
    d_searches.clear();
    d_fits.clear();
    d_uncovered.clear();
    d_awaited.clear();
    d_in_step = false;
    d_entries.splice(d_entries.end(), d_arrivals);
    ruling out;
    for (entry& of : d_entries) {
        if (of.unjudged && of.checked)
            judge(of);
        out.given_up += of.first_hand;
    }
    for (entry& of : d_entries)
        rule_on(of, out);
    d_entries.clear();
    d_samples.reset();
    d_breaks.clear();
    d_altered = 0;
    d_user.rule(out);
}

} // namespace gr::turbomimo::ofdm
