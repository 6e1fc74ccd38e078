// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/channel_fit.h"
#include "base/sum_of.h"
#include "base/wide.h"
#include "ofdm/phasor.h"
#include "ofdm/rows.h"

#include <numeric>

namespace gr::turbomimo::ofdm
{
namespace
{

/// Taps beyond the paths, for a delay that is no whole number of samples.
constexpr int skirt = 6;
/// Bounds the work of solving for the taps of all streams.
constexpr int most_unknowns = 384;
/// Nothing is left below this share of the power, even with no noise.
constexpr float least_left = 1e-5F;

/// The strongest path is nearer to the first than to the last.
path_span span_of(int spread) { return {-spread / 2 - skirt, 3 * spread / 4 + skirt}; }

int block_for(const path_span& taps)
{
    constexpr int spare = 16; // for the drift
    int block = 256;
    while (block < 4 * (taps.last - taps.first + spare))
        block *= 2;
    return block;
}

int tone_of(int bin, int size) { return bin < size / 2 ? bin : bin - size; }

} // namespace

echo_range::echo_range(int spread, int guard)
    : usual(span_of(spread)), widest(span_of(std::clamp(3 * guard / 2, spread, 256))),
      block(block_for(widest)), transform(fft::of(block))
{
}

path_span echo_range::taps_for(const path_span& paths, int streams) const
{
    path_span taps{std::clamp(paths.first - skirt, widest.first, usual.first),
                   std::clamp(paths.last + skirt, usual.last, widest.last)};
    const int count = taps.last - taps.first + 1;
    if (const int most = most_unknowns / streams; count > most)
        taps = {taps.first * most / count, taps.last * most / count};
    return taps;
}

channel_fit::channel_fit(const footprint& packet, const chains& sent, int from, int to,
                         int antennas, const echo_range& echoes)
    : d_transform(&echoes.transform), d_block(echoes.block), d_hop(3 * d_block / 4),
      d_antennas(antennas), d_streams(static_cast<int>(sent.size())),
      d_taps(echoes.taps_for(packet.paths, d_streams)),
      d_lead((d_block - d_hop + d_taps.first + d_taps.last) / 2), d_first(from + d_taps.first),
      d_blocks((to + d_taps.last + static_cast<int>(max_drift * to) - d_first) / d_hop + 1),
      d_known(std::max(0, packet.known - d_first) / segment),
      d_drift(std::clamp(packet.drift, -max_drift, max_drift)),
      d_sent(d_blocks * d_streams, d_block), d_response(antennas * d_streams, d_block),
      d_filtered(antennas, size()), d_ramps(antennas, segment), d_phases(antennas, segments()),
      d_gains(antennas, segments() + 1), d_left(static_cast<size_t>(antennas) * segments())
{
    for (int b = 0; b < d_blocks; ++b)
        d_late.push_back(d_drift * middle_of(b));
    load(sent);
    for (int a = 0; a < antennas; ++a) {
        d_carrier[a] = packet.carrier + packet.chain_offset[a];
        std::fill_n(d_gains[a], segments() + 1, 1);
    }
    tune();
}

/// Where a block's transform starts in what was sent.
int channel_fit::window_of(int block) const
{
    return d_first + block * d_hop - d_lead - static_cast<int>(std::lrint(d_late[block]));
}

void channel_fit::load(const chains& sent)
{
    spectra window(1, d_block);
    for (int b = 0; b < d_blocks; ++b) {
        const int begin = window_of(b);
        const int low = std::clamp(0, begin, begin + d_block);
        const int high = std::clamp(static_cast<int>(sent[0].size()), low, begin + d_block);
        if (high - low < d_block)
            std::fill_n(window[0], d_block, cfloat());
        for (int s = 0; s < d_streams; ++s) {
            if (high > low)
                std::copy_n(&sent[s][low], high - low, window[0] + (low - begin));
            d_transform->forward(window[0], d_sent[b * d_streams + s]);
            delay(d_sent[b * d_streams + s], d_late[b] - std::rint(d_late[b]));
        }
    }
}

void channel_fit::resend(const chains& sent)
{
    load(sent);
    synthesise();
}

TURBOMIMO_WIDE void channel_fit::delay(cfloat* __restrict spectrum, double samples) const
{
    const int size = d_block;
    const auto slope = static_cast<float>(-samples / size);
    for (int k = 0; k < size; ++k)
        spectrum[k] *= phasor_of_turns(slope * static_cast<float>(tone_of(k, size)));
}

TURBOMIMO_WIDE void channel_fit::tune()
{
    for (int a = 0; a < d_antennas; ++a) {
        cfloat* __restrict ramp = d_ramps[a];
        const auto rate = static_cast<float>(d_carrier[a]);
        for (int n = 0; n < segment; ++n)
            ramp[n] = phasor_of_turns(rate * static_cast<float>(n));
        const std::complex<double> step = std::polar(1.0, two_pi * d_carrier[a] * segment);
        std::complex<double> phase = 1;
        for (int m = 0; m < segments(); ++m, phase *= step)
            d_phases[a][m] = cfloat(phase);
    }
}

inline void channel_fit::envelope(int antenna, int index, cfloat* __restrict out) const
{
    const cfloat* gain = d_gains[antenna] + index;
    const cfloat first = gain[0] * d_phases[antenna][index];
    const cfloat slope = (gain[1] - gain[0]) * d_phases[antenna][index] * (1.0F / segment);
    const cfloat* __restrict ramp = d_ramps[antenna];
    for (int n = 0; n < segment; ++n)
        out[n] = (first + slope * static_cast<float>(n)) * ramp[n];
}

TURBOMIMO_WIDE void channel_fit::synthesise()
{
    const int size = d_block;
    spectra work(2, size);
    cfloat* __restrict sum = work[0];
    for (int a = 0; a < d_antennas; ++a)
        for (int b = 0; b < d_blocks; ++b) {
            for (int s = 0; s < d_streams; ++s) {
                const cfloat* __restrict x = d_sent[b * d_streams + s];
                const cfloat* __restrict h = d_response[a * d_streams + s];
                for (int k = 0; k < size; ++k)
                    sum[k] = (s ? sum[k] : 0) + x[k] * h[k];
            }
            d_transform->inverse(sum, work[1]);
            std::copy_n(work[1] + d_lead, d_hop, d_filtered[a] + b * d_hop);
        }
}

/// Each segment's own gain. Notes the power that it leaves.
TURBOMIMO_WIDE gain_looks channel_fit::look(int antenna, const cfloat* heard)
{
    const int count = segments();
    gain_looks looks(count);
    float* left = &d_left[antenna * count];
    const cfloat* __restrict ramp = d_ramps[antenna];
    const cfloat* __restrict filtered = d_filtered[antenna];
    alignas(32) std::array<cfloat, segment> turned;
    for (int m = 0; m < count; ++m, heard += segment, filtered += segment) {
        for (int n = 0; n < segment; ++n)
            turned[n] = filtered[n] * ramp[n];
        const cfloat match =
            product_of(heard, turned.data(), segment) * std::conj(d_phases[antenna][m]);
        const float energy = energy_of(turned.data(), segment) + 1e-20F;
        const float total = energy_of(heard, segment);
        left[m] = std::max(total - std::norm(match) / energy, least_left * (total + energy)) /
                  (segment - 1);
        if (energy > 1e-10F)
            looks[m] = {match / energy, energy / left[m]};
    }
    // Another packet's preamble may match this one's from end to end, and would then be
    // taken for a gain. The data shows how strong that packet can be.
    const int known = std::min(d_known, count);
    const int shown = std::min(4, count - known);
    const float other =
        shown ? std::accumulate(left + known, left + known + shown, 0.0F) / float(shown) : 0;
    for (int m = 0; m < known; ++m)
        looks[m].precision *=
            left[m] / (left[m] + static_cast<float>(segment * known) * other / 2);
    return looks;
}

void channel_fit::track(const rows& heard)
{
    std::vector<gain_looks> looks;
    looks.reserve(d_antennas);
    for (int a = 0; a < d_antennas; ++a)
        looks.push_back(look(a, heard[a]));
    const double rotation = common_rotation(looks);
    const int count = segments();
    const std::complex<double> step = std::polar(1.0, -rotation);
    for (int a = 0; a < d_antennas; ++a) {
        d_carrier[a] += rotation / (two_pi * segment);
        std::complex<double> undo = std::polar(1.0, -rotation / 2);
        for (gain_look& each : looks[a]) {
            each.gain *= cfloat(undo);
            undo *= step;
        }
        const std::vector<cfloat> gains = smooth_gain(looks[a]);
        for (int m = 0; m <= count; ++m)
            d_gains[a][m] = 0.5F * (gains[std::max(m - 1, 0)] + gains[std::min(m, count - 1)]);
    }
    tune();
}

/// The inverse of the power left in each block, over the mean. So the part of a packet that
/// nothing overlaps decides.
std::vector<float> channel_fit::block_weights() const
{
    const int count = segments();
    const int each = d_hop / segment;
    std::vector<float> weights(d_blocks);
    for (int a = 0; a < d_antennas; ++a) {
        const float* left = &d_left[a * count];
        const float mean = std::accumulate(left, left + count, 0.0F) / float(count);
        for (int m = 0; m < count; ++m)
            weights[m / each] += left[m] / (mean * static_cast<float>(each * d_antennas));
    }
    // A preamble is all that a filter of a few blocks has, and a clean one may prove no more
    // than that the other packet's is alike.
    const int known = std::min(d_known / each, d_blocks - 1);
    for (int b = 0; b < known; ++b)
        weights[b] = std::max(weights[b], 2 * weights[known]);
    for (float& weight : weights)
        weight = 1 / (weight + 0.03F);
    return weights;
}

/// Row (s, t) is the weighted sum of conj(sent[s]) sent[t], for t up to s.
TURBOMIMO_WIDE spectra channel_fit::cross_spectra(const std::vector<float>& weights) const
{
    const int size = d_block;
    spectra cross(d_streams * d_streams, size);
    for (int b = 0; b < static_cast<int>(weights.size()); ++b)
        for (int s = 0; s < d_streams; ++s)
            for (int t = 0; t <= s; ++t) {
                const cfloat* __restrict x = d_sent[b * d_streams + s];
                const cfloat* __restrict y = d_sent[b * d_streams + t];
                cfloat* __restrict sum = cross[s * d_streams + t];
                const float weight = weights[b] * float(d_hop) / float(size);
                for (int k = 0; k < size; ++k)
                    sum[k] += std::conj(x[k]) * y[k] * weight;
            }
    return cross;
}

/// Toeplitz, which is right but for the blocks' edges. Further steps make up for those.
lower_triangle channel_fit::normal_matrix(const spectra& cross) const
{
    const int taps = d_taps.last - d_taps.first + 1;
    lower_triangle matrix(d_streams * taps);
    spectra lags(1, d_block);
    for (int s = 0; s < d_streams; ++s)
        for (int t = 0; t <= s; ++t) {
            d_transform->inverse(cross[s * d_streams + t], lags[0]);
            for (int i = 0; i < taps; ++i)
                for (int j = 0; j < (t < s ? taps : i + 1); ++j)
                    matrix[s * taps + i][t * taps + j] = lags[0][(i - j) & (d_block - 1)];
        }
    for (int i = 0; i < matrix.rows(); ++i) // for the frequencies at which nothing is sent
        matrix[i][i] = 1.0001 * matrix[i][i].real() + 1e-12;
    return matrix;
}

inline void channel_fit::transform_error(int antenna, int block, const cfloat* heard,
                                         float weight, spectra& work) const
{
    alignas(32) std::array<cfloat, segment> carrier;
    for (int at = 0; at < d_hop; at += segment) {
        const int first = block * d_hop + at;
        envelope(antenna, first / segment, carrier.data());
        const cfloat* __restrict filtered = d_filtered[antenna] + first;
        const cfloat* __restrict own = heard + first;
        cfloat* __restrict error = work[0] + d_lead + at;
        for (int n = 0; n < segment; ++n)
            error[n] = (own[n] - filtered[n] * carrier[n]) * std::conj(carrier[n]) * weight;
    }
    d_transform->forward(work[0], work[1]);
}

TURBOMIMO_WIDE channel_fit::back_projection channel_fit::project(const rows& heard,
                                                                 int samples) const
{
    const int size = d_block;
    back_projection out{chains(d_streams, std::vector<cfloat>(samples)),
                        chains(d_streams, std::vector<cfloat>(size)),
                        std::accumulate(d_left.begin(), d_left.end(), 0.0F) /
                            static_cast<float>(d_left.size())};
    spectra work(3, size);
    for (int b = 0; b < d_blocks; ++b) {
        spectra sums(d_streams, size);
        for (int a = 0; a < d_antennas; ++a) {
            transform_error(a, b, heard[a], 1, work);
            for (int s = 0; s < d_streams; ++s)
                for (int k = 0; k < size; ++k)
                    sums[s][k] += work[1][k] * std::conj(d_response[a * d_streams + s][k]);
        }
        const int begin = window_of(b);
        for (int s = 0; s < d_streams; ++s) {
            delay(sums[s], std::rint(d_late[b]) - d_late[b]);
            d_transform->inverse(sums[s], work[2]);
            for (int n = std::max(begin, 0); n < std::min(begin + size, samples); ++n)
                out.samples[s][n] += work[2][n - begin];
        }
    }
    for (int s = 0; s < d_streams; ++s) {
        std::fill_n(work[2], size, cfloat());
        for (int a = 0; a < d_antennas; ++a) {
            const float gain =
                energy_of(d_gains[a], segments()) / static_cast<float>(segments());
            for (int k = 0; k < size; ++k)
                work[2][k] += std::norm(d_response[a * d_streams + s][k]) * gain * float(size);
        }
        d_transform->inverse(work[2], out.lags[s].data());
    }
    return out;
}

/// Row s is the spectrum of the error's correlation with stream s. Row streams + s is the same
/// with each block weighted by its time from `centre`.
TURBOMIMO_WIDE void channel_fit::gradients(int antenna, const cfloat* heard,
                                           const std::vector<float>& weights, double centre,
                                           spectra& out) const
{
    const int size = d_block;
    spectra work(2, size);
    for (int b = 0; b < static_cast<int>(weights.size()); ++b) {
        transform_error(antenna, b, heard, weights[b], work);
        const auto time = static_cast<float>(middle_of(b) - centre);
        for (int s = 0; s < d_streams; ++s) {
            const cfloat* __restrict error = work[1];
            const cfloat* __restrict x = d_sent[b * d_streams + s];
            cfloat* __restrict plain = out[s];
            cfloat* __restrict timed = out[d_streams + s];
            for (int k = 0; k < size; ++k) {
                const cfloat product = error[k] * std::conj(x[k]);
                plain[k] += product;
                timed[k] += product * time;
            }
        }
    }
}

void channel_fit::step_taps(int antenna, const lower_triangle& factor, const spectra& gradient)
{
    const int taps = d_taps.last - d_taps.first + 1;
    const auto place = [&](int tap) { return (d_taps.first + tap) & (d_block - 1); };
    spectra work(2, d_block);
    std::vector<lower_triangle::value> x(factor.rows());
    for (int s = 0; s < d_streams; ++s) {
        d_transform->inverse(gradient[s], work[0]);
        for (int i = 0; i < taps; ++i)
            x[s * taps + i] = work[0][place(i)];
    }
    factor.solve(x);
    std::fill_n(work[0], d_block, cfloat());
    for (int s = 0; s < d_streams; ++s) {
        for (int i = 0; i < taps; ++i)
            work[0][place(i)] = cfloat(x[s * taps + i] / static_cast<double>(d_block));
        d_transform->forward(work[0], work[1]);
        cfloat* response = d_response[antenna * d_streams + s];
        std::transform(response, response + d_block, work[1], response, std::plus<>());
    }
}

/// Uses as many blocks as there are weights.
void channel_fit::step(const rows& heard, std::vector<float> weights)
{
    const auto blocks = static_cast<int>(weights.size());
    const int each = d_hop / segment;
    // The antennas share one matrix. The largest of their gains keeps every step short enough.
    std::vector<float> curvature(blocks);
    double total = 1e-30;
    double moment = 0;
    double square = 0;
    for (int b = 0; b < blocks; ++b) {
        for (int a = 0; a < d_antennas; ++a)
            curvature[b] = std::max(curvature[b], energy_of(d_gains[a] + b * each, each));
        curvature[b] *= weights[b] / static_cast<float>(each);
        total += curvature[b];
        moment += curvature[b] * middle_of(b);
        square += curvature[b] * middle_of(b) * middle_of(b);
    }
    const double centre = moment / total;
    const spectra cross = cross_spectra(curvature);
    lower_triangle factor = normal_matrix(cross);
    factor.factor();

    // The drift's score and Fisher information, starting from those of its prior.
    double information = 1 / std::pow(2 * clock_deviation, 2);
    double score = -d_drift * information;
    for (int a = 0; a < d_antennas; ++a) {
        spectra gradient(2 * d_streams, d_block);
        gradients(a, heard[a], weights, centre, gradient);
        const float* left = &d_left[a * segments()];
        const double trust = 2 * segments() / std::accumulate(left, left + segments(), 1e-30);
        for (int s = 0; s < d_streams && d_fitted; ++s) {
            const cfloat* h = d_response[a * d_streams + s];
            const cfloat* timed = gradient[d_streams + s];
            const cfloat* power = cross[s * d_streams + s];
            const auto lever = [&](int k) { return static_cast<float>(tone_of(k, d_block)); };
            score -= trust * two_pi / d_block * sum_of(d_block, [&](int k) {
                         return lever(k) * (timed[k] * std::conj(h[k])).imag();
                     });
            information += trust * two_pi * two_pi / d_block *
                           (square / total - centre * centre) * sum_of(d_block, [&](int k) {
                               return lever(k) * lever(k) * std::norm(h[k]) * power[k].real();
                           });
        }
        step_taps(a, factor, gradient);
    }
    const double change =
        std::clamp(d_drift + score / information, -max_drift, max_drift) - d_drift;
    if (!d_fitted || !(std::abs(change) * size() > 0.01))
        return;
    d_drift += change;
    for (int b = 0; b < d_blocks; ++b) {
        d_late[b] += change * (middle_of(b) - centre);
        for (int s = 0; s < d_streams; ++s)
            delay(d_sent[b * d_streams + s], change * (middle_of(b) - centre));
    }
}

void channel_fit::fit(const rows& heard)
{
    const int steps = d_fitted ? 1 : 2;
    if (!d_fitted) {
        // Over more than this, the phase may wander too far for a fit that does not follow it.
        const int blocks = std::min(d_blocks, std::max(12, 4 * d_known * segment / d_hop));
        step(heard, std::vector<float>(blocks, 1));
        synthesise();
        d_fitted = true;
    }
    track(heard);
    for (int n = 0; n < steps; ++n) {
        step(heard, block_weights());
        synthesise();
        track(heard);
    }
}

TURBOMIMO_WIDE void channel_fit::add_to(int antenna, float factor, cfloat* __restrict row) const
{
    const cfloat* __restrict filtered = d_filtered[antenna];
    alignas(32) std::array<cfloat, segment> carrier;
    for (int m = 0; m < segments(); ++m, row += segment, filtered += segment) {
        envelope(antenna, m, carrier.data());
        for (int n = 0; n < segment; ++n)
            row[n] += filtered[n] * carrier[n] * factor;
    }
}

} // namespace gr::turbomimo::ofdm
