// SPDX-License-Identifier: GPL-3.0-or-later
// The part of the canceller that reads the residual, and sends what it finds to be decoded.
#include "ofdm/canceller.h"

namespace gr::turbomimo::ofdm
{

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

} // namespace gr::turbomimo::ofdm
