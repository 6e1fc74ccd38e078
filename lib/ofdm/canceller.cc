// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/canceller.h"
#include "base/require.h"

#include <string_view>

namespace gr::turbomimo::ofdm
{
namespace
{

// Beyond these, benchmarks/collisions.py gains nothing.
constexpr size_t most_attempts = 8;
constexpr int most_guesses = 3;
/// In a step, which ends the chain of a sender's echoes and of false headers.
constexpr size_t most_entries = 1024;

size_t digest_of(const std::vector<uint8_t>& bits)
{
    const std::string_view text(reinterpret_cast<const char*>(bits.data()), bits.size());
    return std::hash<std::string_view>()(text) | 1U;
}

} // namespace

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

/// An echo beyond the filter's reach, or what a subtraction left, can decode as well.
bool canceller::repeats_another(const entry& of) const
{
    const sample_range own{of.packet.start, of.packet.end()};
    const auto same = [&](size_t digest, int64_t start, int64_t end) {
        return digest == of.digest && own.meets({start, (start + end) / 2}) &&
               own.first + of.packet.samples / 2 > start;
    };
    return std::any_of(
               d_landmarks.begin(), d_landmarks.end(),
               [&](const landmark& old) { return same(old.digest, old.start, old.end); }) ||
           std::any_of(d_entries.begin(), d_entries.end(), [&](const entry& other) {
               return &other != &of &&
                      same(other.digest, other.packet.start, other.packet.end());
           });
}

void canceller::judge(entry& of)
{
    of.unjudged = false;
    of.spent |= of.attempts.size() >= most_attempts;
    if (!of.checked || of.bits.empty())
        return;
    of.digest = digest_of(of.bits);
    if ((of.first_hand && of.attempts.size() == 1) || !repeats_another(of))
        return;
    of.checked = false;
    of.repeat = true;
    of.digest = 0;
    of.bits.clear();
}

bool canceller::worth_subtracting(entry& of)
{
    if (!alone(of) || of.looked_under)
        return true;
    of.looked_under = of.doubt > 0 && d_backoffs[of.checked].worth_a_look(of.doubt);
    if (!of.looked_under)
        of.bits.clear();
    return of.looked_under;
}

void canceller::plan_fit(entry& of)
{
    d_fits.push_back({&of, std::exchange(of.bits, {})});
    d_uncovered.push_back({{of.packet.start - d_sizes.lead, of.packet.end()}, of.floor});
    for (entry& other : d_entries)
        other.stale |= overlap(of, other);
}

void canceller::plan_fits()
{
    for (entry& of : d_entries)
        if (of.unjudged)
            judge(of);
    for (entry& of : d_entries)
        if (of.checked && !of.bits.empty() && worth_subtracting(of))
            plan_fit(of);
    // A guess is of use only where nothing better is about to be tried. That leaves one guess
    // a round among packets that overlap, so the strongest goes first.
    std::vector<entry*> failed;
    for (entry& of : d_entries)
        if (!of.checked && !of.bits.empty() && of.guesses < most_guesses && hopeful(of))
            failed.push_back(&of);
    std::stable_sort(failed.begin(), failed.end(), [](const entry* one, const entry* other) {
        return one->packet.levels.signal > other->packet.levels.signal;
    });
    for (entry* of : failed)
        if ((!of->stale || of->spent) && worth_subtracting(*of)) {
            ++of->guesses;
            plan_fit(*of);
            // Those that are out already will now be fitted without this one in the way.
            of->stale =
                std::any_of(d_entries.begin(), d_entries.end(), [&](const entry& other) {
                    return other.checked && other.taken && overlap(*of, other);
                });
        }
    // Each fit was the worse for the packets that were still in the samples.
    const size_t fresh = d_fits.size();
    for (entry& of : d_entries) {
        bool fitted = of.taken.has_value();
        bool outdated = false;
        for (size_t i = 0; i < fresh; ++i) {
            fitted |= d_fits[i].of == &of;
            outdated =
                d_fits[i].of != &of && (outdated || (fitted && overlap(of, *d_fits[i].of)));
        }
        if (outdated)
            d_fits.push_back({&of, {}});
    }
}

/// On any thread. No sample from `end` on is touched.
void canceller::fit(entry& of, const std::vector<uint8_t>& bits, int64_t end)
{
    if (!bits.empty()) {
        if (of.taken)
            of.taken->put_back(*d_samples);
        try {
            of.taken.emplace(of.packet, bits.data(), d_antennas, d_sizes.echoes,
                             sample_range{of.floor, end});
        } catch (
            const std::runtime_error&) { // a user's encoder has failed: the packet stays in
            return;
        }
    }
    if (of.taken)
        of.taken->subtract_from(*d_samples);
}

/// Fits that share no samples are jobs side by side, and the others keep their order.
bool canceller::run_fits(size_t most_jobs)
{
    std::vector<sample_range> claimed;
    size_t jobs = 0;
    for (auto next = d_fits.begin(); next != d_fits.end() && jobs < most_jobs;) {
        entry& of = *next->of;
        sample_range range = reach(of);
        const int64_t end = break_after(of.packet.start).value_or(range.end);
        if (of.taken)
            range = {std::min(range.first, of.taken->range().first),
                     std::max(range.end, of.taken->range().end)};
        const bool ready =
            std::min(end, range.end) <= d_samples->end() &&
            std::none_of(claimed.begin(), claimed.end(),
                         [&](const sample_range& other) { return range.meets(other); });
        claimed.push_back(range);
        if (!ready) {
            ++next;
            continue;
        }
        d_altered = std::max(d_altered, range.end);
        d_jobs.add([this, &of, end, bits = std::move(next->bits)] {
            fit(of, bits, end);
            return [] {};
        });
        ++jobs;
        next = d_fits.erase(next);
    }
    d_jobs.finish();
    if (d_fits.empty())
        plan_searches();
    return jobs > 0;
}

bool canceller::sought(int64_t start, unsigned lanes, const entry* retried) const
{
    const auto marks = [&](const landmark& old) {
        return (old.lanes & lanes) != 0 && near(start, old.start);
    };
    // A packet that is still in the samples has a search of its own, if anything has changed.
    const auto stands = [&](const entry& other) {
        return !other.taken && !other.attempts.empty() && (other.packet.lanes & lanes) != 0 &&
               near(start, other.packet.start);
    };
    if (retried)
        return (retried->packet.lanes & lanes) != 0 &&
               (near(start, retried->packet.start) ||
                std::none_of(d_landmarks.begin(), d_landmarks.end(), marks));
    return std::none_of(d_landmarks.begin(), d_landmarks.end(), marks) &&
           std::none_of(d_entries.begin(), d_entries.end(), stands);
}

/// For an unread preamble, until some other packet has shown beside it.
std::optional<beam> canceller::next_beam(entry& of)
{
    const auto beside = [&](const entry& other) {
        return !other.attempts.empty() && overlap(of, other);
    };
    if (of.beams_left == 0 || std::any_of(d_entries.begin(), d_entries.end(), beside))
        return std::nullopt;
    if (of.beams_left == beam_count) {
        of.looked_under = d_unread_backoff.worth_a_look(0);
        if (!of.looked_under) {
            of.beams_left = 0;
            return std::nullopt;
        }
    }
    const int64_t end = of.packet.start + int64_t{2} * d_sizes.lead;
    const int64_t last = std::min(break_after(of.packet.start).value_or(end), d_samples->end());
    return beam_for(*d_samples, {of.packet.start, std::min(end, last)}, --of.beams_left);
}

void canceller::plan_searches()
{
    // What starts later may yet come from the first reading.
    const int64_t limit = d_horizon - d_sizes.echoes.widest.last - 1;
    const auto add = [this](entry* of, int64_t floor, sample_range starts) {
        const int64_t first = std::max(floor, starts.first - d_sizes.context);
        const auto filter = [this, of](int64_t start, unsigned lanes) {
            return sought(start, lanes, of);
        };
        d_searches.emplace_back(std::piecewise_construct, std::tuple(of),
                                std::forward_as_tuple(first, starts, filter,
                                                      of && of->taken ? &*of->taken : nullptr));
    };
    // Another packet can pull a first reading's timing aside by a symbol or two.
    const int aside = 2 * d_sizes.lead / 5;
    for (entry& of : d_entries) {
        if (of.spent || (!of.stale && of.beams_left == 0) || !hopeful(of))
            continue;
        const auto steered = of.stale ? std::nullopt : next_beam(of);
        if (!std::exchange(of.stale, false) && !steered)
            continue;
        add(&of, of.floor, {of.packet.start - aside, of.packet.start + aside});
        if (steered)
            d_searches.back().second.steer(*steered);
    }

    auto spans = std::exchange(d_uncovered, {});
    std::sort(spans.begin(), spans.end(), [](const uncovered& one, const uncovered& other) {
        return std::tie(one.starts.first, one.floor) <
               std::tie(other.starts.first, other.floor);
    });
    for (auto next = spans.begin(); next != spans.end();) {
        uncovered span = *next;
        const int64_t end = break_after(span.floor).value_or(INT64_MAX);
        for (;
             next != spans.end() && next->starts.first <= span.starts.end && next->floor < end;
             ++next)
            span.starts.end = std::max(span.starts.end, next->starts.end);
        if (span.starts.first < limit && d_entries.size() < most_entries)
            add(nullptr, span.floor, {span.starts.first, std::min(span.starts.end, limit)});
        if (span.starts.end > limit) {
            const int64_t first = std::max(span.starts.first, limit);
            d_uncovered.push_back(
                {{first, span.starts.end}, std::max(span.floor, first - d_sizes.context)});
        }
    }
}

bool canceller::run_searches(size_t most_jobs)
{
    size_t jobs = 0;
    for (auto& each : d_searches) {
        residual_search& search = each.second;
        // A header may announce a packet that is too long to wait for.
        const int64_t last = std::min(break_after(search.first()).value_or(INT64_MAX),
                                      search.starts().end + longest_packet);
        const int64_t end = std::min(last, d_samples->end());
        if (search.done() || (search.position() == end && end < last) || jobs == most_jobs)
            continue;
        ++jobs;
        d_jobs.add([this, &search, end, last] {
            search.run(d_user.make_finder, *d_samples, end, end == last);
            return [] {};
        });
    }
    d_jobs.finish();
    if (std::all_of(d_searches.begin(), d_searches.end(),
                    [](const auto& each) { return each.second.done(); }))
        send_candidates();
    return jobs > 0;
}

/// The entry that this is a reading of, or of what its subtraction has left.
const canceller::entry* canceller::known_as(const footprint& packet, const entry* but) const
{
    for (const entry& other : d_entries) {
        const footprint& known = other.packet;
        if (&other == but || other.attempts.empty() || !near(packet.start, known.start) ||
            (packet.lanes & known.lanes) == 0)
            continue;
        const bool same = alike(packet, known);
        // What is left of a real transmitter's preamble is 30 dB down, with any header.
        const float remnant = !same ? 0.004F : other.checked ? 0.02F : 0.25F;
        if ((same && (!other.taken || is_awaited(other))) ||
            (other.taken && packet.levels.signal < remnant * known.levels.signal))
            return &other;
    }
    return nullptr;
}

void canceller::send(entry& of, candidate& found, int64_t origin)
{
    of.packet = std::move(found.packet);
    const auto casts_it = [&](const entry& other) {
        return other.taken && overlap(of, other) && alike(of.packet, other.packet) &&
               std::abs(of.packet.start - other.packet.start) < d_sizes.lead;
    };
    of.shadow |= !of.first_hand && std::any_of(d_entries.begin(), d_entries.end(), casts_it);
    of.bits.clear();
    of.unjudged = true;
    of.attempts.push_back(d_next_attempt);
    d_awaited[d_next_attempt] = &of;
    found.send(origin, d_next_attempt++);
}

void canceller::send_candidates()
{
    for (auto& [retried, search] : std::exchange(d_searches, {})) {
        candidate* nearest = nullptr;
        for (candidate& found : search.found) {
            if (found.packet.bits == 0 || found.packet.samples > longest_packet ||
                known_as(found.packet, retried))
                continue;
            if (!retried) {
                const int64_t floor =
                    std::max(search.first(), found.packet.start - d_sizes.context);
                send(d_entries.emplace_back(found.packet, floor), found, search.first());
            } else if (!nearest ||
                       std::abs(found.packet.start - retried->packet.start) <
                           std::abs(nearest->packet.start - retried->packet.start)) {
                nearest = &found;
            }
        }
        if (nearest)
            send(*retried, *nearest, search.first());
    }
}

// Rulings.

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
