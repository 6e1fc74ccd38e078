// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/scanner.h"
#include "base/wide.h"

#include <algorithm>
#include <optional>

namespace gr::turbomimo::ofdm
{
namespace
{

constexpr int batch = 64;
constexpr float threshold = 14; // about one false hit a second, and sensitive to -3 dB

/// One antenna's block sums, added up over each unit. A unit's mean is its first block's.
class unit_sums
{
public:
    block_sums gather(const block_sums& each, int blocks, int count)
    {
        for (int i = 0; i < count; ++i) {
            const block_total sum = each.total(i * blocks, blocks);
            d_mean[i] = each.mean[i * blocks];
            d_re[i] = sum.correlation.real();
            d_im[i] = sum.correlation.imag();
            d_energy[i] = sum.energy;
        }
        return {d_mean.data(), d_re.data(), d_im.data(), d_energy.data()};
    }

private:
    std::array<cfloat, batch + scan_units> d_mean;
    std::array<float, batch + scan_units> d_re{}, d_im{}, d_energy{};
};

/// The sum of the scan_units values after each place.
float after(const float* values, int n)
{
    static_assert(scan_units == 8);
    const float* v = &values[n + 1];
    return ((v[0] + v[1]) + (v[2] + v[3])) + ((v[4] + v[5]) + (v[6] + v[7]));
}

/// Scores `count` places a unit apart. On noise, a score is exponential with mean 1 or less.
void score(const sample_history& history, int64_t first, int blocks, int count, float* out)
{
    const float edge = 1 / static_cast<float>(blocks);
    std::array<float, batch> re{};
    std::array<float, batch> im{};
    std::array<float, batch> alive{};
    std::optional<unit_sums> longer;
    if (blocks > 1)
        longer.emplace();
    for (int a = 0; a < history.antennas(); ++a) {
        block_sums unit = history.sums(a, first);
        if (longer)
            unit = longer->gather(unit, blocks, count + scan_units);
        for (int n = 0; n < count; ++n) {
            // A window that the field has only begun to fill has to score less than a full one.
            const float fall = 0.5F * (unit.energy[n] - unit.energy[n + scan_units]);
            const float energy =
                after(unit.energy, n) + edge * fall + (1 - edge) * std::abs(fall);
            // Each antenna is normalised alone, since chains differ in gain.
            const float least = least_energy(std::norm(unit.mean[n + 1]));
            const float counts = energy > least ? 1.0F : 0.0F;
            const float scale = counts / (energy + (1 - counts));
            re[n] += after(unit.re, n) * scale;
            im[n] += after(unit.im, n) * scale;
            alive[n] += counts;
        }
    }
    // A long field could tell much weaker repetition from noise, but would then hit every spur.
    const auto samples =
        static_cast<float>(std::min(blocks, 2) * scan_units * (block_samples - 1));
    for (int n = 0; n < count; ++n)
        out[n] = (re[n] * re[n] + im[n] * im[n]) * samples / std::max(alive[n], 1.0F);
}

} // namespace

preamble_scanner::preamble_scanner(const preamble& layout, int64_t first)
    : d_unit(layout.unit), d_next(first - 4 * d_unit), d_scores(2 * reach + batch)
{
}

TURBOMIMO_WIDE const std::vector<int64_t>& preamble_scanner::scan(const sample_history& history,
                                                                  int64_t limit)
{
    d_hits.clear();
    while (position() < limit) {
        const auto count =
            static_cast<int>(std::min<int64_t>(batch, (limit - position() - 1) / d_unit + 1));
        float* scores = d_scores.data(); // the first are those that the last batch ended with
        score(history, d_next, static_cast<int>(d_unit / block_samples), count,
              scores + 2 * reach);
        const bool any = std::count_if(scores + reach, scores + reach + count,
                                       [](float value) { return value > threshold; }) > 0;
        for (int n = 0; any && n < count; ++n)
            if (scores[n + reach] > threshold &&
                std::max_element(scores + n, scores + n + 2 * reach + 1) == scores + n + reach)
                d_hits.push_back(position() + n * d_unit);
        std::copy(scores + count, scores + count + 2 * reach, scores);
        d_next += count * d_unit;
    }
    return d_hits;
}

} // namespace gr::turbomimo::ofdm
