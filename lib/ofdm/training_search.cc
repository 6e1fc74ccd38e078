// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/training_search.h"
#include "base/sum_of.h"
#include "base/wide.h"
#include "ofdm/rows.h"

#include <algorithm>
#include <numeric>

namespace gr::turbomimo::ofdm
{

int training_search::width(const preamble& layout)
{
    return std::min(layout.guard / 2, layout.tones.size / 4);
}

training_search::training_search(const preamble& layout, const tuner& radio,
                                 const per_antenna<float>& weights, int shift)
    : d_size(layout.tones.size), d_lags(layout.lags()), d_width(width(layout)), d_shift(shift),
      d_rows(row(radio.antennas()), 0)
{
    add(layout, radio, weights);
}

TURBOMIMO_WIDE void training_search::add(const preamble& layout, const tuner& radio,
                                         const per_antenna<float>& weights)
{
    const int size = d_size;
    const int lags = d_lags;
    spectra work = spectra::unset(3, layout.search_size + size);
    std::fill(work[1] + lags + size, work[1] + layout.search_size, cfloat());
    for (int a = 0; a < radio.antennas(); ++a) {
        if (weights[a] == 0)
            continue;
        cfloat* __restrict samples = work[0];
        cfloat* __restrict folded = work[1]; // the field's two symbols on top of each other
        cfloat* __restrict tones = work[2];
        float* __restrict own = &d_rows[row(a)];
        radio.read(a, layout.long_start() + offset(0), lags + 2 * size, 1, samples);
        for (int n = 0; n < lags + size; ++n) {
            folded[n] = samples[n] + samples[n + size];
            own[lags + n] = std::norm(folded[n]);
        }
        layout.search.forward(folded, tones);
        multiply(tones, layout.matched_filter.data(), layout.search_size, tones);
        layout.search.inverse(tones, samples);
        for (int lag = 0; lag < lags; ++lag)
            own[lag] = std::norm(samples[lag]);
        // The gain makes a sample's power 1 / size. A chain that is late had it set on noise.
        const float power = sum_of(lags + size, [&](int n) { return own[lags + n]; });
        const float expected =
            8.0F * static_cast<float>(lags + size) / static_cast<float>(size);
        const float weight = weights[a] * (power > expected ? expected / power : 1);
        for (int n = 0; n < 2 * lags + size; ++n)
            d_rows[n] += weight * own[n];
    }
}

training_search::span training_search::best(int antenna) const
{
    const float* match = &d_rows[row(antenna)];
    double sum = std::accumulate(match, match + d_width, 0.0);
    double most = sum;
    int first = 0;
    for (int place = 1; place + d_width <= d_lags; ++place) {
        sum += static_cast<double>(match[place + d_width - 1]) - match[place - 1];
        if (sum > most) {
            most = sum;
            first = place;
        }
    }
    const float* peak = std::max_element(match + first, match + first + d_width);
    return {first, static_cast<int>(peak - match)};
}

TURBOMIMO_WIDE bool training_search::better_elsewhere(span where, int antenna) const
{
    const float* match = &d_rows[row(antenna)];
    const float bar =
        1.3F * *std::max_element(match + where.first, match + where.first + d_width);
    return std::count_if(match, match + d_lags, [=](float value) { return value > bar; }) > 0;
}

float training_search::explained(span where, int antenna) const
{
    const float* match = &d_rows[row(antenna) + where.first];
    const float* power = &d_rows[row(antenna) + d_lags + where.peak];
    const float total = sum_of(d_size, [&](int n) { return power[n]; });
    return total > 0 ? std::accumulate(match, match + d_width, 0.0F) / total : 0;
}

float training_search::centre(span where, int antenna) const
{
    const float* match = &d_rows[row(antenna) + where.first];
    double moment = 0;
    double sum = 1e-300;
    for (int n = 0; n < d_width; ++n) {
        moment += 1.0 * n * match[n];
        sum += match[n];
    }
    return static_cast<float>(offset(where.first) + moment / sum);
}

} // namespace gr::turbomimo::ofdm
