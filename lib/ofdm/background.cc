// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/background.h"
#include "base/wide.h"

namespace gr::turbomimo::ofdm
{
namespace
{

/// Interference that is less correlated than this is too weak to hide a packet.
constexpr float strongly_related = 0.3F;
constexpr int reviews_between_examinations = 64;

/// One antenna's blocks over `count` samples.
struct level {
    level(const sample_history& history, int antenna, int64_t first, int count)
        : sum(history.sums(antenna, first).total(0, count / block_samples)),
          power(sum.energy * (1 / static_cast<float>(count)))
    {
    }

    /// Whether the correlation from block to block is more than this share of the power.
    bool repeats(double share) const
    {
        return std::norm(std::complex<double>(sum.correlation)) >
               std::pow(share * sum.energy, 2);
    }
    float coefficient() const
    {
        return sum.energy > 0 ? std::sqrt(std::norm(sum.correlation / sum.energy)) : 0;
    }

    block_total sum;
    float power; ///< per sample
};

} // namespace

background_watch::background_watch(const preamble& layout, const sample_history& history)
    : d_layout(layout), d_history(history)
{
}

/// A header may be wrong about a packet's length, and the interference change in the meantime.
bool background_watch::keeps_repeating(int64_t end) const
{
    const sample_history& scanned = d_filtered ? d_filtered->samples() : d_history;
    // A short training field is too short to fill both of these windows.
    const int count = 5 * d_layout.unit;
    const int64_t earlier = end - 16 * d_layout.unit;
    const auto repeats_from = [&](int64_t first) {
        float sum = 0;
        for (int a = 0; a < scanned.antennas(); ++a)
            sum += level(scanned, a, first, count).coefficient();
        return sum > 0.64F * static_cast<float>(scanned.antennas());
    };
    return earlier >= scanned.begin() && repeats_from(end - count) && repeats_from(earlier);
}

TURBOMIMO_WIDE void background_watch::review(int64_t position, int64_t quiet_from)
{
    // A preamble that has not been hit yet starts after `end`.
    const int antennas = d_history.antennas();
    const int64_t end = block_start(position - 3 * d_layout.unit);
    if (end < quiet_from && position % period(d_layout) == 0 && keeps_repeating(end))
        quiet_from = 0;
    const int64_t first = std::max(end - std::max(128, 16 * antennas),
                                   block_start(quiet_from + block_samples - 1));
    if (end - first < 96)
        return;
    const auto count = static_cast<int>(end - first);

    per_antenna<float> levels{};
    bool changed = false;
    for (int a = 0; a < antennas; ++a) {
        const level heard(d_history, a, first, count);
        levels[a] = heard.power;
        changed |= !d_filtered && heard.repeats(0.55);
        changed |= levels[a] > 2 * d_levels[a] || 2 * levels[a] < d_levels[a];
        if (d_filtered && levels[a] > 0) {
            const float left = level(d_filtered->samples(), a, first, count).power;
            changed |= left > 2.5F || (left < 0.3F && d_reviews_left % 8 == 7);
        }
    }
    if (!changed && --d_reviews_left > 0)
        return;
    d_levels = levels;
    // Samples that straddle a change describe neither side, so the next ones are examined too.
    d_reviews_left = changed ? 1 : reviews_between_examinations;
    fit(first, count, position);
}

void background_watch::fit(int64_t first, int count, int64_t position)
{
    const int antennas = d_history.antennas();
    const stretch quiet(d_history, first, count);
    if (quiet.looks_white(strongly_related)) {
        d_filtered.reset();
        return;
    }
    lagged_covariance covariance(antennas,
                                 std::min(most_order(d_layout.guard), antennas > 4   ? 2
                                                                      : antennas > 1 ? 4
                                                                                     : 8));
    covariance.add(quiet);
    // Chains that are kept apart can still be aligned, so that is worth 5 dB.
    repairs to_do;
    to_do.filter = whitener(covariance, true);
    if (antennas > 1) {
        const whitener joint(covariance, false);
        if (joint.log_error + joint.optimism < to_do.filter->log_error - 1.2 * (antennas - 1))
            to_do.filter = joint;
    }
    if (!d_filtered || !d_repeats)
        d_repeats_from = position;
    d_repeats = false;
    for (int a = 0; a < antennas; ++a)
        d_repeats |= level(d_history, a, first, count).repeats(0.4);
    d_filtered = std::make_shared<mended_history>(
        d_history, std::move(to_do), position - 8 * d_layout.unit - 256, d_layout.look_back());
    d_scanner.emplace(d_layout, position + 4 * d_layout.unit);
}

void background_watch::digest(finder_state& state, int64_t now, int64_t past) const
{
    state.add(d_reviews_left);
    for (int a = 0; a < d_history.antennas(); ++a)
        state.add(d_levels[a]);
    if (!d_filtered)
        return;
    if (const auto& filter = d_filtered->done().filter)
        state.add(filter->log_error, filter->order, filter->apart);
    if (d_scanner)
        state.add(d_scanner->position() - now);
    if (d_repeats)
        state.add(std::max(d_repeats_from, past) - now);
}

void background_watch::scan(int64_t limit, std::vector<int64_t>& hits)
{
    if (!d_filtered)
        return;
    d_filtered->forget_before(d_scanner->position() - d_layout.look_back() -
                              interval(d_layout) - 12 * d_layout.unit);
    d_filtered->reach(limit + 13 * d_layout.unit);
    const auto& found = d_scanner->scan(d_filtered->samples(), limit);
    hits.insert(hits.end(), found.begin(), found.end());
}

} // namespace gr::turbomimo::ofdm
