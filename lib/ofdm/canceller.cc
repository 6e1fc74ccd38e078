// SPDX-License-Identifier: GPL-3.0-or-later
// The part of the canceller that takes packets and verdicts in, and goes through the steps.
#include "ofdm/canceller.h"
#include "base/require.h"

namespace gr::turbomimo::ofdm
{

canceller::canceller(int antennas, const geometry& sizes, handlers user, ordered_jobs& jobs,
                     int64_t first_attempt)
    : d_antennas(antennas), d_sizes(sizes), d_user(std::move(user)), d_jobs(jobs),
      d_next_attempt(first_attempt)
{
}

sample_range canceller::reach(const entry& of) const
{
    return replica::reach_of(of.packet, d_sizes.echoes);
}

bool canceller::overlap(const entry& one, const entry& other) const
{
    return &one != &other && (one.packet.lanes & other.packet.lanes) != 0 &&
           sample_range{one.packet.start, one.packet.end()}.meets(
               {other.packet.start, other.packet.end()});
}

bool canceller::alone(const entry& of) const
{
    return of.first_hand &&
           std::none_of(d_entries.begin(), d_entries.end(),
                        [&](const entry& other) { return overlap(of, other); });
}

/// Whether a failure is worth more work now. Beyond the horizon, packets are still to be taken
/// out. And packets that were cut short can pile up deeper than the antennas give any hope for.
bool canceller::hopeful(const entry& of) const
{
    const int64_t middle = of.packet.start + of.packet.samples / 2;
    const auto covers = [&](const entry& other) {
        return !other.checked && overlap(of, other) && other.packet.start <= middle &&
               middle < other.packet.end();
    };
    return of.packet.end() < d_horizon &&
           std::count_if(d_entries.begin(), d_entries.end(), covers) <= d_antennas + 1;
}

/// Whether two readings may be of the same preamble, by another of its paths.
bool canceller::near(int64_t start, int64_t other) const
{
    return std::abs(start - other) <= d_sizes.echoes.widest.last;
}

/// Whether two readings may be of one sender's packet.
bool canceller::alike(const footprint& one, const footprint& other) const
{
    return one.samples == other.samples &&
           std::abs(one.carrier - other.carrier) * d_sizes.lead < 0.1;
}

std::optional<int64_t> canceller::break_after(int64_t position) const
{
    const auto next = d_breaks.upper_bound(position);
    return next == d_breaks.end() ? std::nullopt : std::optional(*next);
}

bool canceller::is_awaited(const entry& of) const
{
    return !of.attempts.empty() && d_awaited.count(of.attempts.back()) > 0;
}

// What the first reading gives.

void canceller::keep_from(int64_t floor, const sample_history& history, int64_t origin,
                          int64_t end)
{
    if (d_samples)
        return;
    const int64_t first = block_start(floor);
    per_antenna<const cfloat*> rows{};
    for (int a = 0; a < d_antennas; ++a)
        rows[a] = history.at(a, first - origin);
    d_samples.emplace(d_antennas, 0, first).append(rows.data(), end - first);
}

canceller::entry& canceller::arrive(footprint packet, int64_t floor)
{
    const auto earlier =
        std::find_if(d_arrivals.rbegin(), d_arrivals.rend(),
                     [&](const entry& of) { return of.packet.start <= packet.start; });
    return *d_arrivals.emplace(earlier.base(), std::move(packet), floor);
}

void canceller::note_unread(int64_t start, unsigned lanes, const sample_history& history,
                            int64_t origin, int64_t end)
{
    if (d_antennas == 1 ||
        (!d_unread.empty() && std::abs(start - d_unread.back()) < d_sizes.lead))
        return;
    if (d_unread.size() == most_entries)
        d_unread.pop_front();
    d_unread.push_back(start);
    // Earlier packets may still be to come, as far back as the history goes.
    const int64_t oldest = origin + history.begin() + block_samples;
    keep_from(std::max(origin, oldest), history, origin, end);
    footprint place;
    place.start = start;
    place.samples = int64_t{2} * d_sizes.lead;
    place.lanes = lanes;
    arrive(std::move(place), std::max(origin, start - d_sizes.context)).beams_left = beam_count;
}

std::optional<int64_t> canceller::note(footprint packet, const sample_history& history,
                                       int64_t origin, int64_t end)
{
    std::optional<float> doubt = d_watch.suspicion(packet);
    // As an attempt, it makes the packets from here on wait for what an unread one may give.
    for (; !d_unread.empty() && d_unread.front() < packet.start + d_sizes.lead;
         d_unread.pop_front())
        doubt = doubt.value_or(0);
    if (!doubt || packet.bits == 0 || packet.samples > longest_packet) {
        while (!d_samples && !d_landmarks.empty() &&
               d_landmarks.front().start < packet.start - d_sizes.context)
            d_landmarks.pop_front();
        d_landmarks.push_back({packet.start, packet.end(), packet.lanes, 0});
        return std::nullopt;
    }
    const int64_t floor = std::max(origin, packet.start - d_sizes.context);
    keep_from(floor, history, origin, end);
    entry& made = arrive(std::move(packet), floor);
    made.first_hand = true;
    made.doubt = *doubt;
    made.attempts.push_back(d_next_attempt);
    d_awaited[d_next_attempt] = &made;
    return d_next_attempt++;
}

void canceller::append(const cfloat* const* samples, size_t count)
{
    if (d_samples)
        d_samples->append(samples, count);
}

void canceller::break_at(int64_t position)
{
    if (d_samples)
        d_breaks.insert(position);
    d_settled = INT64_MAX;
}

bool canceller::take(verdict given)
{
    const auto awaited = d_awaited.find(given.attempt);
    if (awaited == d_awaited.end())
        return false;
    entry& of = *awaited->second;
    d_awaited.erase(awaited);
    const size_t count = given.bits.size();
    if (count == of.packet.bits)
        of.bits = std::move(given.bits);
    // With no bits to tell it from the others by, a recovered packet might come twice.
    const bool first = of.first_hand && of.attempts.size() == 1;
    of.checked = given.passed && (first || !of.bits.empty());
    of.spent |= given.passed;
    of.intact = std::max(of.intact, given.intact);
    if (first)
        of.first_intact = given.intact;
    require(count == 0 || count == of.packet.bits, "'bits' must have ", of.packet.bits,
            " bits, not ", count);
    return true;
}

std::optional<int64_t> canceller::awaited() const
{
    return d_awaited.empty() ? std::nullopt : std::optional(d_awaited.begin()->first);
}

int64_t canceller::lag() const
{
    if (d_entries.empty() && d_arrivals.empty())
        return 0;
    return d_samples->end() - (d_entries.empty() ? d_arrivals.front().packet.end() : d_horizon);
}

int64_t canceller::ruled_before() const
{
    int64_t first = d_arrivals.empty() ? INT64_MAX : d_arrivals.front().packet.start;
    for (const entry& of : d_entries)
        first = std::min(first, of.packet.start);
    return first;
}

// Steps and rounds.

canceller::state canceller::work(size_t most_jobs)
{
    if (!d_samples)
        return state::idle;
    if (!d_in_step && !begin_step()) {
        forget();
        return d_entries.empty() && d_arrivals.empty() ? state::idle : state::needs_samples;
    }
    if (!d_fits.empty())
        return run_fits(most_jobs) ? state::working : state::needs_samples;
    if (!d_searches.empty())
        return run_searches(most_jobs) ? state::working : state::needs_samples;
    if (std::any_of(d_entries.begin(), d_entries.end(),
                    [this](const entry& of) { return is_awaited(of); }))
        return state::needs_verdicts;
    plan_fits();
    if (d_fits.empty())
        plan_searches();
    if (d_fits.empty() && d_searches.empty())
        end_step();
    return state::working;
}

/// The horizon is where the packets that overlap each other end, unless that is too far.
bool canceller::begin_step()
{
    if (d_entries.empty() && d_arrivals.empty())
        return false;
    const int slack = d_sizes.echoes.widest.last + 1;
    const int64_t from = d_entries.empty() ? d_arrivals.front().packet.start : d_horizon;
    int64_t horizon = from + 1;
    const auto extend = [&](const entry& of) {
        horizon = std::clamp(reach(of).end + slack, horizon, from + d_sizes.batch);
    };
    std::for_each(d_entries.begin(), d_entries.end(), extend);
    auto last = d_arrivals.begin();
    for (; last != d_arrivals.end() && last->packet.start < horizon; ++last)
        extend(*last);
    if (d_settled < horizon)
        return false;
    for (auto next = d_arrivals.begin(); next != last; ++next)
        next->stale = std::any_of(d_entries.begin(), d_entries.end(), [&](const entry& other) {
            return other.taken && overlap(*next, other);
        });
    d_entries.splice(d_entries.end(), d_arrivals, d_arrivals.begin(), last);
    d_horizon = horizon;
    d_in_step = true;
    return true;
}

void canceller::forget()
{
    int64_t needed = std::min(d_settled, d_samples->end()) - d_sizes.context;
    for (const std::list<entry>* list : {&d_entries, &d_arrivals})
        for (const entry& of : *list)
            needed = std::min(needed, of.floor);
    for (const uncovered& span : d_uncovered)
        needed = std::min(needed, span.floor);
    d_landmarks.erase(std::remove_if(d_landmarks.begin(), d_landmarks.end(),
                                     [&](const landmark& old) { return old.end < needed; }),
                      d_landmarks.end());
    d_breaks.erase(d_breaks.begin(), d_breaks.lower_bound(needed));
    // Samples that are copied anew must be the same as those that would have been kept.
    if (d_entries.empty() && d_arrivals.empty() && needed >= d_altered) {
        d_samples.reset();
        d_breaks.clear();
    } else {
        d_samples->forget_before(needed);
    }
}

} // namespace gr::turbomimo::ofdm
