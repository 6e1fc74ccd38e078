// SPDX-License-Identifier: GPL-3.0-or-later
// With A = H^H G^-1 H and ratio = power / receiver, Woodbury's identity gives
//   receiver r^H C^-1 r = r^H G^-1 r - ratio z^H (I + ratio A)^-1 z,
// so the search over the ratio needs only matrices of streams by streams.
#include "reestimate/transmit_noise.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::turbomimo
{
namespace
{

// The range searched, as the transmitters' noise over the receiver's at an antenna. Below it
// the detector gains nothing, and above it single precision gives out.
constexpr double least_excess = 0.25;
constexpr int octaves = 14;
// In nats, what the fit must gain on each value, and then on the whole. The first was tuned on
// clean packets near their threshold, whose wrong decisions gain a little on every vector.
constexpr double least_evidence = 0.04;
constexpr double chance = 10;

} // namespace

transmit_noise_fit::transmit_noise_fit(const frame_grid& grid, const tone_matrices& channel)
    : d_grid(grid), d_matched(grid.given_noise.divide(channel).adjoint()),
      d_gram(d_matched * channel), d_scatter(grid.streams, grid.streams, grid.tones),
      d_energy(channel.stride)
{
}

void transmit_noise_fit::add(const tone_matrices* residuals, int count, float present)
{
    const tone_noise& given = d_grid.given_noise;
    const tone_matrices none(d_grid.streams, 1, d_grid.tones);
    tone_matrices z = none;
    for (const tone_matrices* rest = residuals; rest < residuals + count; ++rest) {
        z.set_sum(none, 1, d_matched, *rest);
        d_scatter.add_outer(z, z);
        if (given.white())
            rest->add_inner(*rest, 1, d_energy.data());
        else
            rest->add_inner(given.divide(*rest), 1, d_energy.data());
    }
    d_symbols += present;
}

transmit_noise_fit::trial transmit_noise_fit::at(double ratio) const
{
    std::vector<float> rest = d_energy;
    std::vector<float> log_determinants;
    if (ratio > 0) {
        tone_matrices spread = d_gram;
        (spread *= static_cast<float>(ratio)).add_identity(1);
        spread.inverse(&log_determinants)
            .add_inner(d_scatter, -static_cast<float>(ratio), rest.data());
    }
    rest.resize(d_grid.tones);
    // Huber's estimate of scale, so that an interferer on a few tones counts for little.
    const double looks = d_symbols * static_cast<double>(d_grid.rx);
    const double outlier = 1.5 + 4 / std::sqrt(looks);
    for (float& value : rest)
        value = std::max(value, 1e-6F);
    std::vector<float> sorted = rest;
    std::nth_element(sorted.begin(), sorted.begin() + d_grid.tones / 2, sorted.end());
    double scale = sorted[d_grid.tones / 2];
    for (int round = 0; round < 4; ++round) {
        double sum = 0;
        for (const float value : rest)
            sum += std::min<double>(value, outlier * scale);
        scale = sum / d_grid.tones;
    }
    double cost = std::accumulate(log_determinants.begin(), log_determinants.end(), 0.0);
    for (const float value : rest) {
        const double x = value / scale;
        cost += d_grid.rx * (x < outlier ? x : outlier * (1 + std::log(x / outlier)));
    }
    return {cost / d_grid.tones + d_grid.rx * std::log(scale), scale / looks};
}

std::optional<transmit_noise> transmit_noise_fit::solve() const
{
    const double entries = d_grid.rx * d_grid.tones;
    double gain = 0;
    for (int k = 0; k < d_grid.tones; ++k)
        gain += d_gram.trace(k) / entries;
    if (!(gain > 1e-6 && d_symbols > 0.5))
        return std::nullopt;

    const trial white = at(0);
    double ratio = least_excess / gain;
    trial below = white;
    trial best = at(ratio);
    for (int octave = 0; octave < octaves && best.cost < white.cost; ++octave) {
        const trial above = at(2 * ratio);
        if (above.cost >= best.cost) { // to the bottom of the parabola through the three
            const double left = below.cost - best.cost;
            const double right = above.cost - best.cost;
            ratio *= std::exp2((left - right) / (2 * (left + right)));
            best = at(ratio);
            break;
        }
        below = best;
        best = above;
        ratio *= 2;
    }
    const double vectors = d_symbols * static_cast<double>(d_grid.tones);
    if (!(white.cost - best.cost > least_evidence * d_grid.rx + chance / vectors))
        return std::nullopt;

    const double excess = ratio * gain;
    const double squares = 1 + 2 * excess + ratio * ratio * d_gram.energy() / entries;
    return transmit_noise{static_cast<float>(ratio * best.receiver),
                          static_cast<float>(best.receiver),
                          static_cast<float>(best.receiver * (1 + excess)),
                          static_cast<float>((1 + excess) * (1 + excess) / squares)};
}

} // namespace gr::turbomimo
