// SPDX-License-Identifier: GPL-3.0-or-later
// The part of the canceller that chooses what to subtract, and has it fitted.
#include "ofdm/canceller.h"

#include <string_view>

namespace gr::turbomimo::ofdm
{
namespace
{

// Beyond these, benchmarks/collisions.py gains nothing.
constexpr size_t most_attempts = 8;
constexpr int most_guesses = 3;

size_t digest_of(const std::vector<uint8_t>& bits)
{
    const std::string_view text(reinterpret_cast<const char*>(bits.data()), bits.size());
    return std::hash<std::string_view>()(text) | 1U;
}

} // namespace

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

} // namespace gr::turbomimo::ofdm
