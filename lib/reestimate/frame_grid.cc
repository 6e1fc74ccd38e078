// SPDX-License-Identifier: GPL-3.0-or-later
#include "reestimate/frame_grid.h"
#include "detect/soft_symbols.h"

#include <numeric>
#include <utility>

namespace gr::turbomimo
{
namespace
{

constexpr int least_tones = 16;
/// Over the noise. Sums of squares and their products then stay within single precision.
constexpr double max_power = 1e12;

int given_tones(const channel_state& given)
{
    return static_cast<int>(std::max(given.matrix_count, given.noise_count));
}

} // namespace

tone_noise::tone_noise(tone_matrices measured, float floor)
    : covariance(std::move(measured)), precision(covariance.inverse()), weight(covariance)
{
    constexpr float loading = 1.5F;
    weight = weight.add_identity(loading * floor).inverse();
    weight *= (1 + loading) * floor;
}

tone_matrices tone_noise::weigh_warily(const tone_matrices& residual) const
{
    tone_matrices out = white() ? residual : weight * residual;
    const float limit = level * static_cast<float>(2 * out.rows + 4);
    std::vector<float> factors(out.stride);
    out.add_inner(out, 1, factors.data());
    for (float& energy : factors)
        energy = std::sqrt(limit / std::max(limit, energy));
    out.scale(factors.data());
    return out;
}

tone_matrices tone_noise::shaped(const tone_matrices& channel) const
{
    tone_matrices out = covariance;
    if (white())
        (out = {channel.rows, channel.rows, channel.tones}).add_identity(1);
    out *= level;
    if (transmit_power > 0) {
        tone_matrices heard = channel;
        out.scale(receiver_share.data()).add_outer(heard *= transmit_power, channel);
    }
    return out;
}

frame_grid::frame_grid(const reestimation& asked, const alphabet& symbol_set, size_t vectors,
                       const channel_state& given, const cfloat* y, frame_detector& detector)
    : rx(given.rx), streams(symbol_set.streams),
      repeats(given_tones(given) < least_tones ? 3 * least_tones / given_tones(given) : 1),
      tones(given_tones(given) * repeats),
      symbols(static_cast<int>((vectors + tones - 1) / tones)),
      numbered(!asked.tone_numbers.empty()), smooth(numbered && asked.smooth),
      training_symbols(static_cast<float>(asked.training_symbols / repeats)), numbers(tones),
      given_channel(rx, streams, tones), d_alphabet(symbol_set), d_vectors(vectors), d_y(y),
      d_detector(detector), d_order(tones), d_unit(streams)
{
    const auto number = [&](int place) {
        const int tone = place % given_tones(given);
        return numbered ? asked.tone_numbers[tone] : tone;
    };
    std::iota(d_order.begin(), d_order.end(), 0);
    std::stable_sort(d_order.begin(), d_order.end(),
                     [&](int a, int b) { return number(a) < number(b); });
    std::transform(d_order.begin(), d_order.end(), numbers.begin(), number);
    d_ascending = std::is_sorted(d_order.begin(), d_order.end());
    levers.resize(given_channel.stride);
    for (int k = 0; k < tones; ++k)
        levers[k] = static_cast<float>(2 * numbers[k] - numbers.front() - numbers.back()) / 2;

    d_usable = read_noise(given);
    for (int s = 0; s < streams; ++s) {
        d_unit[s] = 1 / std::sqrt(d_alphabet[s].mean_energy);
        for (int k = 0; k < tones; ++k) {
            const cfloat* matrix =
                given.matrices + d_order[k] % given.matrix_count * rx * streams;
            for (int a = 0; a < rx; ++a) {
                const cdouble h = cdouble(matrix[a * streams + s]) * (d_gain / d_unit[s]);
                d_usable = d_usable && std::norm(h) < max_power;
                given_channel(a, s).set(k, d_usable ? cfloat(h) : 0);
            }
        }
    }
}

bool frame_grid::read_noise(const channel_state& given)
{
    const auto entry = [&](int tone, int a, int b) {
        const size_t at = d_order[tone] % given.noise_count;
        return given.covariances ? given.covariances[(at * rx + a) * rx + b]
                                 : cdouble(a == b ? given.variances[at] : 0);
    };
    const double unit = entry(0, 0, 0).real();
    if (!(unit > 1e-60 && unit < 1e60))
        return false;
    d_gain = 1 / std::sqrt(unit);
    if (!given.covariances && given.noise_count == 1)
        return true;

    tone_matrices covariance(rx, rx, tones);
    for (int k = 0; k < tones; ++k)
        for (int a = 0; a < rx; ++a)
            for (int b = 0; b < rx; ++b) {
                const cdouble value = entry(k, a, b) / unit;
                if (!(std::abs(value) < max_power) || (a == b && value.real() < 1 / max_power))
                    return false;
                covariance(a, b).set(k, cfloat(value));
            }
    // The largest entry of an inverse is near its largest eigenvalue.
    const tone_matrices precision = covariance.inverse();
    std::vector<float> peaks(tones);
    for (int k = 0; k < tones; ++k)
        for (int a = 0; a < rx; ++a)
            peaks[k] = std::max(peaks[k], precision(a, a)[k].real());
    std::nth_element(peaks.begin(), peaks.begin() + tones / 2, peaks.end());
    const float peak = peaks[tones / 2];
    if (!(peak > 0 && peak < max_power))
        return false;
    d_gain *= std::sqrt(peak);
    given_noise = tone_noise(covariance *= peak, 1);
    return true;
}

size_t frame_grid::vectors_in(int symbol, int count) const
{
    return std::min(static_cast<size_t>(count) * tones,
                    d_vectors - static_cast<size_t>(symbol) * tones);
}

grid_symbol frame_grid::load(int symbol) const
{
    grid_symbol out{{rx, 1, tones}, {}, {streams, 1, tones}, {}};
    out.variance.assign(static_cast<size_t>(streams) * out.y.stride, 0.0F);
    const auto present = static_cast<int>(vectors_in(symbol, 1));
    const cfloat* y = d_y + static_cast<size_t>(symbol) * tones * rx;
    const auto gain = static_cast<float>(d_gain);
    const bool in_order = d_ascending && present == tones;
    if (in_order)
        out.y.read_by_tone(y) *= gain;
    for (int a = 0; !in_order && a < rx; ++a)
        for (int k = 0; k < tones; ++k)
            out.y(a).set(k, d_order[k] < present ? y[d_order[k] * rx + a] * gain : infinity);
    float* power = out.variance.data(); // not yet in use
    out.y.add_inner(out.y, 1, power);
    for (int k = 0; k < tones; ++k) {
        if (std::exchange(power[k], 0) < static_cast<float>(1e3 * max_power))
            continue;
        out.absent.push_back(k);
        for (int a = 0; a < rx; ++a)
            out.y(a).set(k, 0);
    }
    return out;
}

void frame_grid::prepare(const tone_matrices& channel, const tone_noise& noise, int count)
{
    d_detected = 0;
    d_received.resize(static_cast<size_t>(count) * tones * rx);
    d_values.resize(channel.size());
    for (int a = 0; a < rx; ++a)
        for (int s = 0; s < streams; ++s) {
            const float scale = d_unit[s];
            for (int k = 0; k < tones; ++k)
                d_values[(d_order[k] * rx + a) * streams + s] = channel(a, s)[k] * scale;
        }
    const double level = noise.level;
    channel_state state{rx, d_values.data(), static_cast<size_t>(tones), &level};
    std::vector<cdouble> covariances;
    if (!noise.white() || noise.transmit_power > 0) {
        const tone_matrices covariance = noise.shaped(channel);
        covariances.resize(covariance.size());
        for (int a = 0; a < rx; ++a)
            for (int b = 0; b < rx; ++b)
                for (int k = 0; k < tones; ++k)
                    covariances[(d_order[k] * rx + a) * rx + b] = covariance(a, b)[k];
        state.noise_count = tones;
        state.covariances = covariances.data();
    }
    d_detector.prepare(d_alphabet, std::min(d_vectors, static_cast<size_t>(count) * tones),
                       state);
}

search_tally frame_grid::detect(const grid_symbol* first, int symbol, int count,
                                const float* priors, float* extrinsic, effort limits)
{
    for (int n = 0; n < count; ++n) {
        cfloat* y = &d_received[(d_detected + static_cast<size_t>(n) * tones) * rx];
        if (d_ascending)
            first[n].y.write_by_tone(y);
        for (int a = 0; !d_ascending && a < rx; ++a)
            for (int k = 0; k < tones; ++k)
                y[d_order[k] * rx + a] = first[n].y(a)[k];
        for (const int k : first[n].absent)
            y[static_cast<size_t>(d_order[k]) * rx] = std::numeric_limits<float>::quiet_NaN();
    }
    const size_t from = d_detected;
    d_detected += vectors_in(symbol, count);
    const size_t bit = (static_cast<size_t>(symbol) * tones - from) * d_alphabet.bits;
    return d_detector.detect(
        {d_received.data(), priors ? priors + bit : nullptr, extrinsic + bit}, from, d_detected,
        limits);
}

void frame_grid::decide(grid_symbol& out, int symbol, const float* priors,
                        const float* extrinsic)
{
    const size_t bits = d_alphabet.bits;
    const size_t present = vectors_in(symbol, 1);
    const auto by_tone = [&](const float* llrs, std::vector<float>& sorted) -> const float* {
        if (!llrs)
            return nullptr;
        llrs += static_cast<size_t>(symbol) * tones * bits;
        if (d_ascending)
            return llrs;
        sorted.assign(tones * bits, 0);
        for (int k = 0; k < tones; ++k)
            if (const size_t place = d_order[k]; place < present)
                std::copy_n(llrs + place * bits, bits, &sorted[k * bits]);
        return sorted.data();
    };
    const size_t stride = out.mean.stride;
    soft_symbols(d_alphabet, d_ascending ? present : tones, by_tone(extrinsic, d_sorted[0]),
                 by_tone(priors, d_sorted[1]),
                 {out.mean(0).re, out.variance.data(), stride, d_unit.data()});
    for (const int k : out.absent)
        for (int s = 0; s < streams; ++s) {
            out.mean(s).set(k, 0);
            out.variance[s * stride + k] = 0;
        }
}

tone_matrices frame_grid::likeliest(const grid_symbol& own, int symbol, const float* priors,
                                    const float* extrinsic) const
{
    tone_matrices out(streams, 1, tones);
    const auto present = static_cast<int>(vectors_in(symbol, 1));
    for (int s = 0; s < streams; ++s) {
        const constellation& points = d_alphabet[s];
        for (int k = 0; k < tones; ++k) {
            const size_t at =
                (static_cast<size_t>(symbol) * tones + d_order[k]) * d_alphabet.bits +
                d_alphabet.first_bit(s);
            int label = 0;
            for (int b = 0; b < points.bits && d_order[k] < present; ++b)
                label = 2 * label + (extrinsic[at + b] + (priors ? priors[at + b] : 0) > 0);
            out(s).set(k, cfloat(points.re[label], points.im[label]) * d_unit[s]);
        }
        for (const int k : own.absent)
            out(s).set(k, 0);
    }
    return out;
}

} // namespace gr::turbomimo
