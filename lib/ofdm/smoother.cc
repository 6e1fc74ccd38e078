// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/smoother.h"
#include "base/wide.h"
#include "ofdm/fft.h"
#include "ofdm/phasor.h"
#include "ofdm/rows.h"

#include <algorithm>
#include <numeric>

namespace gr::turbomimo::ofdm
{
namespace
{

constexpr int band_tones = smoother::band_tones;
using row = smoother::row;

/// Few channels need more degrees than this.
constexpr int low_degrees = band_tones / 2;

/// Writes half a band's values from `first` on: the sum of `count` rows, weighted by `v`.
void add_rows(const std::array<row, band_tones>& rows, int first, const cfloat* v, int count,
              cfloat* out)
{
#ifdef __GNUC__
    using floats = float __attribute__((vector_size(32), may_alias));
#else
    using floats = float;
#endif
    constexpr int parts = low_degrees * sizeof(float) /
                          sizeof(floats); // eight sums leave registers for the operands
    floats re[parts] = {};
    floats im[parts] = {};
    for (int i = 0; i < count; ++i)
        for (int k = 0; k < parts; ++k) {
            const floats basis = reinterpret_cast<const floats*>(&rows[i][first])[k];
            re[k] += basis * v[i].real();
            im[k] += basis * v[i].imag();
        }
    alignas(64) std::array<float, low_degrees> x, y;
    for (int k = 0; k < parts; ++k) {
        reinterpret_cast<floats*>(x.data())[k] = re[k];
        reinterpret_cast<floats*>(y.data())[k] = im[k];
    }
    for (int k = 0; k < low_degrees; ++k)
        out[first + k] = {x[k], y[k]};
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
            runs.push_back({bin, k, 0});
        ++runs.back().count;
        tones[k] = static_cast<float>(first[k]);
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
    const auto bands = static_cast<int>(d_bands.size());
    const auto looks = static_cast<int>(paths.size()) * bands;
    // Calls work(path, band, row of the look, row of its stream's turns).
    const auto each_look = [&](auto work) {
        int look = 0;
        for (const path& p : paths)
            for (int b = 0; b < bands; ++b)
                work(p, d_bands[b], look++, p.stream * bands + b);
    };

    // Each stream's mean delay, cyclic shift included, is turned out first.
    scratch<cfloat> slopes(streams, 0);
    each_look([&](const path& p, const band& b, int, int) {
        for (const band::run& run : b.runs)
            slopes[p.stream] +=
                product_of(p.h + run.bin, p.h + run.bin + 1, run.count - 1) / p.error;
    });
    spectra turns = spectra::unset(streams * bands, band_tones);
    for (int s = 0; s < streams; ++s) {
        const float delay = turns_of(slopes[s]); // in turns per tone
        for (int b = 0; b < bands; ++b)
            write_phasors(d_bands[b].tones.data(), delay, band_tones, turns[s * bands + b]);
    }

    spectra levels = spectra::unset(looks, band_tones);
    spectra coefficients = spectra::unset(looks, band_tones);
    row power{};
    const auto expand = [&](int first) {
        each_look([&](const path& p, const band& b, int look, int) {
            add_rows(b.by_tone, first, levels[look], b.size, coefficients[look]);
            const float unit = 1 / (p.error * static_cast<float>(looks));
            for (int degree = first; degree < first + low_degrees; ++degree)
                power[degree] += unit * std::norm(coefficients[look][degree]);
        });
    };
    float total = 0;
    each_look([&](const path& p, const band& b, int look, int turn) {
        for (const band::run& run : b.runs)
            multiply(p.h + run.bin, turns[turn] + run.place, run.count,
                     levels[look] + run.place);
        total += energy_of(levels[look], b.size) / (p.error * static_cast<float>(looks));
    });
    expand(0);
    // By Parseval's theorem, this is in the higher degrees. Noise alone gives each of them 1,
    // to within what the header tells of it.
    const float rest =
        total - std::accumulate(power.begin(), power.begin() + low_degrees, 0.0F);
    int size = d_bands[0].size;
    if (size > low_degrees && rest > 1.3F * static_cast<float>(size - low_degrees))
        expand(low_degrees);
    else
        size = std::min(size, low_degrees);

    row weight{};
    const int kept = choose_weights(power, size, looks, weight);
    each_look([&](const path& p, const band& b, int look, int turn) {
        cfloat* c = coefficients[look];
        for (int degree = 0; degree < (kept + 7) / 8 * 8; ++degree)
            c[degree] *= weight[degree];
        for (int first = 0; first < b.size; first += low_degrees)
            add_rows(b.by_degree, first, c, kept, levels[look]);
        for (const band::run& run : b.runs)
            multiply_conj(levels[look] + run.place, turns[turn] + run.place, run.count,
                          p.h + run.bin);
    });
    return std::accumulate(weight.begin(), weight.begin() + kept, 0.0F) /
           static_cast<float>(d_bands[0].size);
}

} // namespace gr::turbomimo::ofdm
