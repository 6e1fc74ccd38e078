// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/skew.h"
#include "ofdm/training_search.h"

#include <algorithm>

namespace gr::turbomimo::ofdm
{
namespace
{

/// Whether a short training field may start within the search's reach of `shift`.
bool repeats_near(const preamble& layout, const tuner& radio, int antenna, int shift)
{
    const int first = shift - layout.lags() / 2;
    const int count = layout.lags() + layout.short_samples();
    radio.reach(first + count);
    const block_sums sums = radio.history().sums(antenna, block_start(radio.start + first));
    const int blocks = count / block_samples;
    cfloat sum;
    for (int b = 0; b < blocks; ++b)
        sum += sums.energy[b] > 0 ? sums.correlation(b) / (sums.energy[b] + sums.energy[b - 1])
                                  : 0;
    return 2 * std::abs(sum) > 0.17F * static_cast<float>(blocks);
}

/// The first header symbol on each tone, times the conjugate of the channel.
std::vector<std::complex<double>> header_of(const preamble& layout, const tuner& radio,
                                            int antenna, int shift)
{
    const grid& tones = layout.tones;
    const int early = shift - training_search::width(layout) / 2;
    spectra work(3, tones.size);
    const auto transform = [&](int position, cfloat* out) {
        radio.read(antenna, position + early, tones.size, radio.phasor(position), work[0]);
        tones.transform.forward(work[0], out);
    };
    transform(layout.long_start() + tones.size, work[1]);
    transform(layout.header_start() + layout.guard, work[2]);
    std::vector<std::complex<double>> out;
    out.reserve(tones.data.size());
    for (const int bin : tones.data_bins)
        out.push_back(std::complex<double>(work[2][bin]) *
                      std::conj(std::complex<double>(work[1][bin])));
    return out;
}

/// Tells the same packet from another, and from a match that is one symbol off.
bool same_header(const preamble& layout, const tuner& radio, int anchor, int antenna, int shift)
{
    const auto ours = header_of(layout, radio, anchor, 0);
    const auto theirs = header_of(layout, radio, antenna, shift);
    std::complex<double> sum;
    double most = 0;
    for (size_t k = 0; k < ours.size(); ++k) {
        const std::complex<double> product = ours[k] * std::conj(theirs[k]);
        sum += product;
        most += std::sqrt(std::norm(product));
    }
    return sum.real() > 0.75 * most;
}

/// One chain's paths, measured `shift` samples later but counted from the tuner's start.
path_span paths_of(const preamble& layout, tuner radio, int antenna, int shift)
{
    const float gain = radio.gain[antenna];
    radio.gain = {};
    radio.gain[antenna] = gain;
    radio.start += shift;
    radio.reach(layout.header_start(1));
    const path_span paths = measure_paths(layout, radio);
    return {paths.first + shift, paths.last + shift};
}

/// Where echoes are long, two chains' strongest paths need not be the same one. Lining those up
/// would stretch the channel, so the skew is kept to what leaves it as short as it can be.
int without_echoes(const preamble& layout, const tuner& radio, int anchor, int antenna,
                   int late)
{
    const path_span ours = paths_of(layout, radio, anchor, 0);
    const path_span theirs = paths_of(layout, radio, antenna, late);
    const auto length = [&](int skew) {
        return std::max(ours.last, theirs.last - skew) -
               std::min(ours.first, theirs.first - skew);
    };
    if (length(0) <= length(late) + 2) // an edge is known to about a sample
        return 0;
    if (length(late) <= training_search::width(layout))
        return late;
    const int by_first = theirs.first - ours.first;
    const int by_last = theirs.last - ours.last;
    return std::clamp(late, std::min(by_first, by_last), std::max(by_first, by_last));
}

} // namespace

std::optional<per_antenna<int>> find_skew(const preamble& layout, const tuner& radio)
{
    per_antenna<int> skew{};
    const float* shares = radio.explained.data();
    const auto anchor =
        static_cast<int>(std::max_element(shares, shares + radio.antennas()) - shares);
    if (!radio.clear() || !radio.may_repair)
        return skew;
    const int width = training_search::width(layout);
    const int reach = layout.lags() / 2 - width;
    for (int a = 0; a < radio.antennas(); ++a) {
        if (shares[a] > 0.8F * shares[anchor])
            continue;
        // A late chain's gain was set on noise, or on nothing.
        tuner probe = radio;
        probe.gain[a] = radio.gain[a] > 0 ? radio.gain[a] : radio.gain[anchor];
        per_antenna<float> only{};
        only[a] = 1;
        // Here first, then a step earlier, and then ever later.
        for (int step = 0; step < 2 || (2 * step - 3) * reach < max_skew; ++step) {
            const int shift = step == 1 ? -2 * reach
                                        : std::min(2 * reach * std::max(step - 1, 0),
                                                   std::max(max_skew - reach, 0));
            if (step == 1 && reach >= max_skew)
                break;
            const int64_t there = radio.start + shift;
            const int needed = layout.lags() / 2 + layout.header_start(1) + width;
            if (there + needed > radio.source().end())
                return std::nullopt;
            if (there - layout.lags() < radio.history().begin() ||
                !repeats_near(layout, probe, a, shift))
                continue;
            const training_search search(layout, probe, only, shift);
            const auto best = search.best();
            const auto late = static_cast<int>(std::lrint(search.centre(best) - radio.centre));
            const float share = search.explained(best);
            const bool in_place =
                std::abs(late) <= 5 * width / 8 + 1 || share < 1.2F * shares[a];
            if (step == 0 && in_place && share > 0.7F * clear_share)
                break; // it is only weak, or has other echoes
            if (share > clear_share && same_header(layout, probe, anchor, a, late)) {
                skew[a] = without_echoes(layout, probe, anchor, a, late);
                break;
            }
        }
    }
    return skew;
}

} // namespace gr::turbomimo::ofdm
