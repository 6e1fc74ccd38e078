// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/sample_history.h"

#include <hwy/cache_control.h>

#include <algorithm>
#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "ofdm/sample_history.cc"
#include <hwy/foreach_target.h>

#include "base/complex_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

int64_t copy_finite(const cfloat* from, size_t count, cfloat* to)
{
    constexpr float largest = 1e15F; // keeps sums of squares finite
    const auto* in = reinterpret_cast<const float*>(from);
    auto* out = reinterpret_cast<float*>(to);
    size_t good = 0;
    size_t i = 0;
    for (; i + lanes <= 2 * count; i += lanes) {
        good += hn::CountTrue(df, hn::Abs(load(in + i)) < splat(largest));
        store(load(in + i), out + i);
    }
    int64_t bad = 0;
    for (size_t n = good == i ? i / 2 : 0; n < count; ++n) {
        const bool usable =
            std::abs(from[n].real()) < largest && std::abs(from[n].imag()) < largest;
        to[n] = usable ? from[n] : 0;
        bad += !usable;
    }
    return bad;
}

#if HWY_TARGET == HWY_SCALAR

void sum_blocks(const cfloat* samples, size_t blocks, ofdm::block_sums* out, const cfloat*)
{
    constexpr int size = ofdm::block_samples;
    for (; blocks > 0; --blocks, samples += size, ++out) {
        *out = {std::accumulate(samples, samples + size, cfloat()) / float{size}, 0, 0};
        for (int n = 0; n < size; ++n) {
            const cfloat centred = samples[n] - out->mean;
            out->correlation += std::conj(samples[n - size] - out[-1].mean) * centred;
            out->energy += std::norm(centred);
        }
    }
}

#else

/// The sum of a register's 128-bit parts.
template <class Tag>
HWY_INLINE auto folded(Tag tag, hn::Vec<Tag> value)
{
    if constexpr (hn::MaxLanes(tag) == 4) {
        return value;
    } else {
        const hn::Half<Tag> narrow;
        return folded(narrow, hn::LowerHalf(narrow, value) + hn::UpperHalf(narrow, value));
    }
}

/// The means come first, so that no block waits for its own. As many samples are fetched from
/// `next` in the meantime.
void sum_blocks(const cfloat* samples, size_t blocks, ofdm::block_sums* out, const cfloat* next)
{
    constexpr int values = 2 * ofdm::block_samples;
    constexpr hn::FixedTag<float, 4> d4;
    constexpr hn::FixedTag<float, 2> d2;
    const auto* in = reinterpret_cast<const float*>(samples);
    for (size_t block = 0; block < blocks; ++block) {
        vfloat sum = load(in + block * values);
        for (int i = lanes; i < values; i += lanes)
            sum += load(in + block * values + i);
        const auto two = folded(df, sum) * hn::Set(d4, 1.0F / ofdm::block_samples);
        hn::StoreU(hn::LowerHalf(d2, two + hn::Shuffle1032(two)), d2,
                   reinterpret_cast<float*>(&out[block].mean));
    }
    vfloat before[values / lanes];
    for (int i = 0; i < values; i += lanes)
        before[i / lanes] = load(in - values + i) - splat_pair(out[-1].mean);
    for (; blocks > 0; --blocks, in += values, ++out) {
        hwy::Prefetch(next);
        hwy::Prefetch(next + ofdm::block_samples / 2);
        next += ofdm::block_samples;
        const vfloat mean = splat_pair(out->mean);
        vfloat energy = hn::Zero(df);
        vfloat straight = energy;
        vfloat crossed = energy;
        for (int i = 0; i < values / lanes; ++i) {
            const vfloat centred = load(in + i * lanes) - mean;
            energy = hn::MulAdd(centred, centred, energy);
            straight = hn::MulAdd(before[i], centred, straight);
            crossed = hn::MulAdd(before[i], hn::Shuffle2301(centred), crossed);
            before[i] = centred;
        }
        const vfloat pairs = hn::OddEven(hn::Shuffle2301(crossed) - crossed,
                                         straight + hn::Shuffle2301(straight));
        const auto correlation = folded(df, pairs);
        auto total = folded(df, energy);
        total += hn::Shuffle1032(total);
        hn::StoreU(hn::LowerHalf(d2, correlation + hn::Shuffle1032(correlation)), d2,
                   reinterpret_cast<float*>(&out->correlation));
        out->energy = hn::GetLane(total + hn::Shuffle2301(total));
    }
}

#endif

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(copy_finite);
HWY_EXPORT(sum_blocks);

namespace ofdm
{

sample_history::sample_history(int antennas, int lead_in, int64_t first)
    : d_size(block_start(lead_in) + block_samples),
      d_first(first - static_cast<int64_t>(d_size)),
      d_samples(antennas, std::vector<cfloat>(d_size)),
      d_sums(antennas, std::vector<block_sums>(d_size / block_samples))
{
}

int64_t sample_history::append(const cfloat* const* samples, size_t count)
{
    constexpr size_t piece = 512; // stays in the nearest cache
    const auto copy = TURBOMIMO_DISPATCH(copy_finite);
    const auto sum = TURBOMIMO_DISPATCH(sum_blocks);
    const size_t blocks = (d_size + count) / block_samples;
    int64_t bad = 0;
    for (int a = 0; a < antennas(); ++a) {
        if (d_samples[a].size() < d_size + count) {
            d_samples[a].resize(d_size + count);
            d_sums[a].resize(blocks);
        }
        for (size_t done = 0; done < count; done += piece) {
            const size_t first = d_size + done;
            const size_t part = std::min(piece, count - done);
            const size_t summed = first / block_samples;
            bad += copy(samples[a] + done, part, &d_samples[a][first]);
            sum(&d_samples[a][summed * block_samples], (first + part) / block_samples - summed,
                d_sums[a].data() + summed, samples[a] + done + part);
        }
    }
    d_size += count;
    return bad;
}

void sample_history::forget_before(int64_t index)
{
    const int64_t blocks = (index - d_first) / block_samples;
    const int64_t dropped = blocks * block_samples;
    const auto size = static_cast<int64_t>(d_size);
    if (2 * dropped < size) // so that a sample is moved once at most, on average
        return;
    for (int a = 0; a < antennas(); ++a) {
        std::copy(d_samples[a].begin() + dropped, d_samples[a].begin() + size,
                  d_samples[a].begin());
        std::copy(d_sums[a].begin() + blocks, d_sums[a].begin() + size / block_samples,
                  d_sums[a].begin());
    }
    d_first += dropped;
    d_size -= dropped;
}

} // namespace ofdm
} // namespace gr::turbomimo
#endif
