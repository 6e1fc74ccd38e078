// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/channel_estimate.h"

#include <algorithm>
#include <numeric>

namespace gr::turbomimo::wifi
{
namespace
{

constexpr int max_tones = 56;

/// Polynomials of rising degree, orthonormal over the used tones. A channel with a short delay
/// spread needs only the first few, and all of them together can express any channel.
struct polynomial_basis {
    explicit polynomial_basis(const std::vector<int>& tones)
    {
        const size_t size = tones.size();
        std::vector<std::vector<double>> rows;
        for (size_t degree = 0; degree < size; ++degree) {
            std::vector<double> row(size, 1.0);
            for (size_t k = 0; degree > 0 && k < size; ++k)
                row[k] = rows.back()[k] * tones[k];
            for (int round = 0; round < 2; ++round)
                for (const auto& lower : rows) {
                    const double overlap =
                        std::inner_product(row.begin(), row.end(), lower.begin(), 0.0);
                    for (size_t k = 0; k < size; ++k)
                        row[k] -= overlap * lower[k];
                }
            const double norm =
                std::sqrt(std::inner_product(row.begin(), row.end(), row.begin(), 0.0));
            for (size_t k = 0; k < size; ++k) {
                row[k] /= norm;
                by_degree[degree][k] = by_tone[k][degree] = static_cast<float>(row[k]);
            }
            rows.push_back(row);
        }
    }

    using matrix = std::array<std::array<float, max_tones>, max_tones>;
    matrix by_degree{};
    matrix by_tone{};
};

struct split_vector {
    std::array<float, max_tones> re{};
    std::array<float, max_tones> im{};
};

/// The sum of the first `count` rows, weighted by `v`.
split_vector combine(const polynomial_basis::matrix& rows, const split_vector& v, int count)
{
    split_vector out;
    for (int i = 0; i < count; ++i) {
        const float re = v.re[i];
        const float im = v.im[i];
        for (int k = 0; k < max_tones; ++k) {
            out.re[k] += rows[i][k] * re;
            out.im[k] += rows[i][k] * im;
        }
    }
    return out;
}

/// Wiener weights from each degree's power over the error variance, cut off at the degree that
/// minimises Stein's estimate of the remaining error. Returns the number of degrees kept.
int choose_weights(const std::array<float, max_tones>& power, int size, int pairs,
                   std::array<float, max_tones>& weight)
{
    const float price = pairs < 4 ? 2.5F : 2.0F; // few samples make chance peaks likely
    int kept = size;
    float risk = 0;
    float least = 0;
    for (int degree = size - 1; degree > 0; --degree) {
        risk += power[degree] - price;
        if (risk < least) {
            least = risk;
            kept = degree;
        }
    }
    kept = std::min(size, kept + 1);
    for (int degree = 0; degree < kept; ++degree) {
        const float* first = &power[std::max(0, degree - 1)];
        const float* last = power.data() + std::min(size, degree + 2);
        const float local =
            std::accumulate(first, last, 0.0F) / static_cast<float>(last - first);
        weight[degree] = 1 - 1 / std::max(1.0F, local);
    }
    return kept;
}

/// The share of a path's power that leaks when the window misses its guard interval by this
/// many samples, up to a constant. Inside the interval, the pulse's tails still leak a little.
float leakage(int miss)
{
    const auto x = static_cast<float>(miss);
    return miss > 0 ? 0.3F + x : 0.3F / ((1 - x) * (1 - x));
}

} // namespace

channel_estimate::channel_estimate(const tuner& radio, const packet_mode& mode,
                                   int window_offset)
    : antennas(radio.antennas()), streams(mode.streams()), ht(mode.ht), window(window_offset)
{
    average_training(radio, ht ? mode.training_symbols() : 2);
}

TURBOMIMO_WIDE void channel_estimate::average_training(const tuner& radio, int symbols)
{
    const int first = ht ? ht_long_training_start + long_guard : long_training_start;
    const int spacing = ht ? symbol_samples : fft_size;
    position = first + (symbols - 1) * spacing / 2;
    error = 1 / static_cast<float>(symbols);
    std::array<float, fft_size> known{};
    for (const int tone : used_tones(ht))
        known[bin(tone)] = static_cast<float>(long_training(tone));
    per_antenna<spectrum> received;
    for (int n = 0; n < symbols; ++n) {
        radio.symbol(first + n * spacing + window, received);
        for (int a = 0; a < antennas; ++a) {
            for (int k = 0; k < fft_size; ++k)
                received[a][k] *= known[k];
            for (int s = 0; s < streams; ++s) {
                const float weight = error * static_cast<float>(ht ? training_sign(s, n) : 1);
                for (int k = 0; k < fft_size; ++k)
                    h[a][s][k] += received[a][k] * weight;
            }
        }
    }
}

TURBOMIMO_WIDE int channel_estimate::best_window(int guard,
                                                 const per_antenna<float>& noise) const
{
    static const auto taper = [] {
        std::array<float, fft_size> values{};
        for (int tone = -28; tone <= 28; ++tone)
            values[bin(tone)] = std::cos(static_cast<float>(two_pi * tone / 120));
        return values;
    }();
    std::array<float, fft_size> profile{}; // by delay after the window's start
    for (int a = 0; a < antennas; ++a)
        for (int s = 0; s < streams; ++s) {
            fft<fft_size>::buffer tones;
            fft<fft_size>::buffer taps;
            for (int k = 0; k < fft_size; ++k)
                tones[k] = h[a][s][k] * taper[k];
            fft<fft_size>::instance().inverse(tones, taps);
            const float weight = precision(noise[a]);
            const int shift = ht ? ht_shift(s) : 0;
            for (int delay = 0; delay < fft_size; ++delay)
                profile[delay] += weight * std::norm(taps[bin(delay + shift)]);
        }
    const auto pairs = static_cast<float>(antennas * streams);
    const float peak = *std::max_element(profile.begin(), profile.end());
    const float floor = std::max(30 * error * (pairs + 4 * std::sqrt(pairs)), 2e-3F * peak);

    constexpr int reach = 10;
    constexpr int widest = 80; // of any miss
    static const auto leaks = [] {
        std::array<float, 2 * widest> values{};
        for (int miss = -widest; miss < widest; ++miss)
            values[miss + widest] = leakage(miss);
        return values;
    }();
    std::array<float, 2 * reach + 1> cost{};
    for (int delay = -16; delay < 40; ++delay) {
        const float power = profile[bin(delay)] - std::min(floor, peak / 2);
        if (power > 0)
            for (int move = -reach; move <= reach; ++move)
                cost[move + reach] += power * (leaks[widest + move - delay] +
                                               leaks[widest + delay - guard - move]);
    }
    // A move means transforming the training again, so it has to be worth something.
    const auto* best = std::min_element(cost.begin(), cost.end());
    const bool worth_it = cost[reach] > 1.1F * *best + 1e-4F * peak;
    return worth_it ? window + static_cast<int>(best - cost.begin()) - reach : window;
}

TURBOMIMO_WIDE void channel_estimate::smooth(const per_antenna<float>& noise)
{
    static const polynomial_basis bases[2] = {polynomial_basis(used_tones(false)),
                                              polynomial_basis(used_tones(true))};
    const auto& tones = used_tones(ht);
    const int size = static_cast<int>(tones.size());

    // Each stream's mean delay, cyclic shift included, is turned out first.
    std::array<spectrum, max_chains> turn;
    per_antenna<std::array<split_vector, max_chains>> coefficients;
    std::array<float, max_tones> power{};
    int pairs = 0;
    for (int a = 0; a < antennas; ++a)
        pairs += noise[a] > 0 ? streams : 0;
    for (int s = 0; s < streams; ++s) {
        cfloat slope;
        for (int a = 0; a < antennas; ++a)
            for (const int tone : tones)
                slope += precision(noise[a]) * h[a][s][bin(tone)] *
                         std::conj(h[a][s][bin(tone + 1)]);
        const cfloat step = std::polar(1.0F, std::arg(slope));
        cfloat phasor = 1;
        for (int tone = tones.front(); tone <= tones.back(); ++tone, phasor *= step)
            turn[s][bin(tone)] = phasor;
        for (int a = 0; a < antennas; ++a) {
            split_vector level;
            for (int k = 0; k < size; ++k) {
                const cfloat value = h[a][s][bin(tones[k])] * turn[s][bin(tones[k])];
                level.re[k] = value.real();
                level.im[k] = value.imag();
            }
            const split_vector& c = coefficients[a][s] =
                combine(bases[ht].by_tone, level, size);
            const float unit = precision(noise[a] * error * static_cast<float>(pairs));
            for (int degree = 0; degree < size; ++degree)
                power[degree] +=
                    unit * (c.re[degree] * c.re[degree] + c.im[degree] * c.im[degree]);
        }
    }

    std::array<float, max_tones> weight{};
    const int kept = choose_weights(power, size, pairs, weight);
    for (int a = 0; a < antennas; ++a)
        for (int s = 0; s < streams; ++s) {
            split_vector& c = coefficients[a][s];
            for (int degree = 0; degree < kept; ++degree) {
                c.re[degree] *= weight[degree];
                c.im[degree] *= weight[degree];
            }
            const split_vector level = combine(bases[ht].by_degree, c, kept);
            for (int k = 0; k < size; ++k)
                h[a][s][bin(tones[k])] =
                    cfloat(level.re[k], level.im[k]) * std::conj(turn[s][bin(tones[k])]);
        }
    error *= std::accumulate(weight.begin(), weight.end(), 0.0F) / static_cast<float>(size);
}

} // namespace gr::turbomimo::wifi
