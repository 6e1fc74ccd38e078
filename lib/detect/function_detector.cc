// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/function_detector.h"
#include "base/llr.h"

#include <algorithm>
#include <cmath>

namespace gr::turbomimo
{
namespace
{

template <class T>
bool all_finite(const std::complex<T>* values, size_t count)
{
    return std::all_of(values, values + count, [](std::complex<T> value) {
        return std::isfinite(value.real()) && std::isfinite(value.imag());
    });
}

/// The entries of `size` values, from entry `first` on and round to it again.
template <class T>
std::vector<T> rotated(std::vector<T> values, size_t size, size_t first)
{
    if (!values.empty())
        std::rotate(values.begin(), values.begin() + first * size % values.size(),
                    values.end());
    return values;
}

} // namespace

void function_detector::prepare(const alphabet& symbols, const channel_state& channel)
{
    d_rx = channel.rx;
    d_streams = symbols.streams;
    d_bits = symbols.bits;
    d_points.clear();
    for (int stream = 0; stream < (symbols.uniform() ? 1 : d_streams); ++stream) {
        const constellation& set = symbols[stream];
        std::vector<cfloat>& points = d_points.emplace_back(set.size);
        for (int label = 0; label < set.size; ++label)
            points[label] = {set.re[label], set.im[label]};
    }
    const size_t matrix = static_cast<size_t>(d_rx) * d_streams;
    const size_t square = channel.covariances ? static_cast<size_t>(d_rx) * d_rx : 0;
    d_channel.assign(channel.matrices, channel.matrices + channel.matrix_count * matrix);
    d_covariances.assign(channel.covariances,
                         channel.covariances + channel.noise_count * square);
    d_variances.assign(channel.variances,
                       channel.variances + (square ? 0 : channel.noise_count));

    // What is unusable is replaced, so that the function need not expect it.
    d_spoilt.assign(std::max(channel.matrix_count, channel.noise_count), 0);
    const auto spoil = [&](size_t entry, size_t count) {
        for (size_t tone = entry; tone < d_spoilt.size(); tone += count)
            d_spoilt[tone] = 1;
    };
    for (size_t i = 0; i < channel.matrix_count; ++i)
        if (!all_finite(&d_channel[i * matrix], matrix)) {
            std::fill_n(&d_channel[i * matrix], matrix, 0);
            spoil(i, channel.matrix_count);
        }
    whitening factors;
    if (square)
        factors.factorise(channel.covariances, channel.noise_count, d_rx);
    for (size_t i = 0; i < channel.noise_count; ++i) {
        const double variance = square ? factors.variances()[i] : d_variances[i];
        if (variance > 0 && std::isfinite(variance))
            continue;
        spoil(i, channel.noise_count);
        if (!square)
            d_variances[i] = 1;
        for (size_t k = 0; k < square; ++k)
            d_covariances[i * square + k] = k % (d_rx + 1) == 0 ? 1 : 0;
    }
}

std::optional<size_t> function_detector::detect(const detector_function& function,
                                                const pass_arrays& arrays, size_t first,
                                                size_t last, float llr_max) const
{
    const size_t count = last - first;
    const size_t rx = d_rx;
    const size_t bits = d_bits;
    std::vector<cfloat> y(arrays.y + first * rx, arrays.y + last * rx);
    std::vector<size_t> erased;
    for (size_t k = 0; k < count; ++k)
        if (d_spoilt[(first + k) % d_spoilt.size()] || !all_finite(&y[k * rx], rx)) {
            std::fill_n(&y[k * rx], rx, 0);
            erased.push_back(k);
        }
    const auto channel = rotated(d_channel, rx * d_streams, first);
    const auto variances = rotated(d_variances, 1, first);
    const auto covariances = rotated(d_covariances, rx * rx, first);
    const bool white = covariances.empty();
    float* llrs = arrays.extrinsic + first * bits;
    const bool done = function(
        {count, d_rx, d_streams, y.data(), channel.data(), channel.size() / (rx * d_streams),
         white ? variances.data() : nullptr, white ? nullptr : covariances.data(),
         white ? variances.size() : covariances.size() / (rx * rx), d_points, d_bits,
         arrays.priors ? arrays.priors + first * bits : nullptr},
        llrs);
    const float limit = std::min(llr_max, certain_llr);
    for (size_t i = 0; i < count * bits; ++i)
        llrs[i] = done && !std::isnan(llrs[i]) ? std::clamp(llrs[i], -limit, limit) : 0;
    for (const size_t k : erased)
        std::fill_n(llrs + k * bits, bits, 0.0F);
    return done ? std::optional(erased.size()) : std::nullopt;
}

} // namespace gr::turbomimo
