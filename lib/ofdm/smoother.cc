// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/smoother.h"
#include "base/sum_of.h"
#include "base/wide.h"
#include "ofdm/phasor.h"

#include <algorithm>
#include <numeric>

namespace gr::turbomimo::ofdm
{
namespace
{

constexpr int band_tones = smoother::band_tones;
using row = smoother::row;

struct alignas(64) split_row {
    row re, im;
};

/// The sum of the first `count` rows, weighted by `v`.
split_row combine(const std::array<row, band_tones>& rows, const split_row& v, int count)
{
    constexpr int part = band_tones / 2; // as many sums as there are registers for
    split_row out;
    for (int first = 0; first < band_tones; first += part) {
        std::array<float, part> re{};
        std::array<float, part> im{};
        for (int i = 0; i < count; ++i)
#pragma GCC unroll 4
            for (int k = 0; k < part; ++k) {
                re[k] += rows[i][first + k] * v.re[i];
                im[k] += rows[i][first + k] * v.im[i];
            }
        std::copy(re.begin(), re.end(), &out.re[first]);
        std::copy(im.begin(), im.end(), &out.im[first]);
    }
    return out;
}

/// Multiplies by `turn`, or with a `sign` of -1, by its conjugate.
void rotate(split_row& values, const split_row& turn, float sign)
{
    for (int k = 0; k < band_tones; ++k) {
        const cfloat value =
            cfloat(values.re[k], values.im[k]) * cfloat(turn.re[k], sign * turn.im[k]);
        values.re[k] = value.real();
        values.im[k] = value.imag();
    }
}

/// The sum of each value times the conjugate of the next, where `adjacent` is 1.
cfloat neighbours(const split_row& values, const row& adjacent)
{
    row re{};
    row im{};
    for (int k = 0; k + 1 < band_tones; ++k) {
        re[k] =
            adjacent[k] * (values.re[k] * values.re[k + 1] + values.im[k] * values.im[k + 1]);
        im[k] =
            adjacent[k] * (values.im[k] * values.re[k + 1] - values.re[k] * values.im[k + 1]);
    }
    return {sum_of(band_tones, [&](int k) { return re[k]; }),
            sum_of(band_tones, [&](int k) { return im[k]; })};
}

/// Wiener weights from each degree's power over the error variance, cut off at the degree that
/// minimises Stein's estimate of the remaining error. Returns the number of degrees kept.
int choose_weights(const row& power, int size, size_t looks, row& weight)
{
    const float price = looks < 4 ? 2.5F : 2.0F; // few looks make chance peaks likely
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

} // namespace

smoother::band::band(const int* first, int count, int fft_size) : size(count)
{
    const double middle = (first[0] + first[count - 1]) / 2.0;
    for (int k = 0; k < size; ++k) {
        bins[k] = (first[k] + fft_size) % fft_size;
        tones[k] = static_cast<float>(first[k]);
        adjacent[k] = k + 1 < size && first[k + 1] == first[k] + 1 ? 1 : 0;
    }
    std::vector<std::vector<double>> rows;
    for (int degree = 0; degree < size; ++degree) {
        std::vector<double> next(size, 1.0);
        for (int k = 0; degree > 0 && k < size; ++k)
            next[k] = rows.back()[k] * (first[k] - middle);
        for (int round = 0; round < 2; ++round)
            for (const auto& lower : rows) {
                const double overlap =
                    std::inner_product(next.begin(), next.end(), lower.begin(), 0.0);
                for (int k = 0; k < size; ++k)
                    next[k] -= overlap * lower[k];
            }
        const double norm =
            std::sqrt(std::inner_product(next.begin(), next.end(), next.begin(), 0.0));
        for (int k = 0; k < size; ++k) {
            next[k] /= norm;
            by_degree[degree][k] = by_tone[k][degree] = static_cast<float>(next[k]);
        }
        rows.push_back(next);
    }
}

smoother::smoother(const std::vector<int>& tones, int fft_size)
{
    const int count = static_cast<int>(tones.size());
    const int bands = (count + band_tones - 1) / band_tones;
    for (int i = 0, first = 0; i < bands; ++i) { // the first is the largest
        const int size = (count - first + bands - i - 1) / (bands - i);
        d_bands.emplace_back(&tones[first], size, fft_size);
        first += size;
    }
}

TURBOMIMO_WIDE float smoother::smooth(const std::vector<path>& paths) const
{
    int streams = 0;
    for (const path& p : paths)
        streams = std::max(streams, p.stream + 1);
    thread_local std::vector<split_row> turns, coefficients;
    turns.resize(streams * d_bands.size());
    coefficients.assign(paths.size() * d_bands.size(), {});
    std::vector<cfloat> slopes(streams);
    split_row* c = coefficients.data();
    for (const path& p : paths)
        for (const band& b : d_bands) {
            for (int k = 0; k < b.size; ++k) {
                c->re[k] = p.h[b.bins[k]].real();
                c->im[k] = p.h[b.bins[k]].imag();
            }
            ++c;
        }
    c = coefficients.data();
    for (const path& p : paths)
        for (const band& b : d_bands)
            slopes[p.stream] += neighbours(*c++, b.adjacent) / p.error;

    // Each stream's mean delay, cyclic shift included, is turned out first.
    split_row* turn = turns.data();
    for (const cfloat slope : slopes) {
        const float delay = std::arg(slope) / static_cast<float>(two_pi); // in turns per tone
        for (const band& b : d_bands) {
            for (int k = 0; k < band_tones; ++k) {
                const cfloat value = phasor_of_turns(delay * b.tones[k]);
                turn->re[k] = value.real();
                turn->im[k] = value.imag();
            }
            ++turn;
        }
    }

    row power{};
    c = coefficients.data();
    for (const path& p : paths) {
        const float unit = 1 / (p.error * static_cast<float>(coefficients.size()));
        turn = &turns[p.stream * d_bands.size()];
        for (const band& b : d_bands) {
            rotate(*c, *turn++, 1);
            *c = combine(b.by_tone, *c, b.size);
            for (int degree = 0; degree < band_tones; ++degree)
                power[degree] +=
                    unit * (c->re[degree] * c->re[degree] + c->im[degree] * c->im[degree]);
            ++c;
        }
    }

    row weight{};
    const int size = d_bands[0].size;
    const int kept = choose_weights(power, size, coefficients.size(), weight);
    c = coefficients.data();
    for (const path& p : paths) {
        turn = &turns[p.stream * d_bands.size()];
        for (const band& b : d_bands) {
            for (int degree = 0; degree < band_tones; ++degree) {
                c->re[degree] *= weight[degree];
                c->im[degree] *= weight[degree];
            }
            split_row level = combine(b.by_degree, *c++, kept);
            rotate(level, *turn++, -1);
            for (int k = 0; k < b.size; ++k)
                p.h[b.bins[k]] = {level.re[k], level.im[k]};
        }
    }
    return std::accumulate(weight.begin(), weight.end(), 0.0F) / static_cast<float>(size);
}

} // namespace gr::turbomimo::ofdm
