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
void combine(const std::array<row, band_tones>& rows, const split_row& v, int count,
             split_row& out)
{
#ifdef __GNUC__
    using floats = float __attribute__((vector_size(32), may_alias));
#else
    using floats = float;
#endif
    constexpr int width = sizeof(floats) / sizeof(float);
    constexpr int part = 4; // eight sums leave registers for the operands
    for (int first = 0; first < band_tones; first += part * width) {
        floats re[part] = {};
        floats im[part] = {};
        for (int i = 0; i < count; ++i)
            for (int k = 0; k < part; ++k) {
                const floats basis = reinterpret_cast<const floats*>(&rows[i][first])[k];
                re[k] += basis * v.re[i];
                im[k] += basis * v.im[i];
            }
        for (int k = 0; k < part; ++k) {
            reinterpret_cast<floats*>(&out.re[first])[k] = re[k];
            reinterpret_cast<floats*>(&out.im[first])[k] = im[k];
        }
    }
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
        const int bin = (first[k] + fft_size) % fft_size;
        if (runs.empty() || bin != runs.back().bin + runs.back().count)
            runs.push_back({bin, 0});
        ++runs.back().count;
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

void smoother::band::gather(const cfloat* h, float* __restrict re, float* __restrict im) const
{
    std::fill(re + size, re + band_tones, 0.0F);
    std::fill(im + size, im + band_tones, 0.0F);
    for (const auto& [bin, count] : runs)
        for (const cfloat* value = h + bin; value != h + bin + count; ++value) {
            *re++ = value->real();
            *im++ = value->imag();
        }
}

void smoother::band::scatter(const float* re, const float* im, cfloat* __restrict h) const
{
    for (const auto& [bin, count] : runs)
        for (cfloat* value = h + bin; value != h + bin + count; ++value)
            *value = {*re++, *im++};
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
    thread_local std::vector<split_row> turns, levels, coefficients;
    turns.resize(streams * d_bands.size());
    levels.resize(paths.size() * d_bands.size());
    coefficients.resize(levels.size());
    std::vector<cfloat> slopes(streams);
    split_row* level = levels.data();
    for (const path& p : paths)
        for (const band& b : d_bands) {
            b.gather(p.h, level->re.data(), level->im.data());
            ++level;
        }
    level = levels.data();
    for (const path& p : paths)
        for (const band& b : d_bands)
            slopes[p.stream] += neighbours(*level++, b.adjacent) / p.error;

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
    level = levels.data();
    split_row* c = coefficients.data();
    for (const path& p : paths) {
        const float unit = 1 / (p.error * static_cast<float>(coefficients.size()));
        turn = &turns[p.stream * d_bands.size()];
        for (const band& b : d_bands) {
            rotate(*level, *turn++, 1);
            combine(b.by_tone, *level++, b.size, *c);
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
            split_row smoothed;
            combine(b.by_degree, *c++, kept, smoothed);
            rotate(smoothed, *turn++, -1);
            b.scatter(smoothed.re.data(), smoothed.im.data(), p.h);
        }
    }
    return std::accumulate(weight.begin(), weight.end(), 0.0F) / static_cast<float>(size);
}

} // namespace gr::turbomimo::ofdm
