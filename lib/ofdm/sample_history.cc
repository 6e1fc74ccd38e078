// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/sample_history.h"

#include <algorithm>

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

void sum_blocks(const cfloat* samples, size_t blocks, ofdm::block_sums* out)
{
    constexpr int registers = ofdm::block_samples / lanes;
    const auto total = [](vfloat value) { return hn::SumOfLanes(df, value); };
    vcomplex before[registers];
    std::fill_n(before, registers, czero());
    // The first round only fills `before`.
    for (auto block = ptrdiff_t{-1}; block < static_cast<ptrdiff_t>(blocks); ++block) {
        const auto* in = reinterpret_cast<const float*>(samples + block * ofdm::block_samples);
        vcomplex now[registers];
        vcomplex mean = czero();
        for (int i = 0; i < registers; ++i) {
            hn::LoadInterleaved2(df, in + 2 * i * lanes, now[i].re, now[i].im);
            mean = {mean.re + now[i].re, mean.im + now[i].im};
        }
        mean = scaled({total(mean.re), total(mean.im)}, splat(1.0F / ofdm::block_samples));
        vfloat energy = hn::Zero(df);
        vcomplex correlation = czero();
        for (int i = 0; i < registers; ++i) {
            const vcomplex centred{now[i].re - mean.re, now[i].im - mean.im};
            energy = add_norm(energy, centred);
            correlation = add_inner(correlation, before[i], centred);
            before[i] = centred;
        }
        if (block >= 0)
            out[block] = {
                {hn::GetLane(mean.re), hn::GetLane(mean.im)},
                {hn::GetLane(total(correlation.re)), hn::GetLane(total(correlation.im))},
                hn::GetLane(total(energy))};
    }
}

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
    const size_t summed = d_size / block_samples;
    const size_t blocks = (d_size + count) / block_samples;
    int64_t bad = 0;
    for (int a = 0; a < antennas(); ++a) {
        if (d_samples[a].size() < d_size + count) {
            d_samples[a].resize(d_size + count);
            d_sums[a].resize(blocks);
        }
        bad += TURBOMIMO_DISPATCH(copy_finite)(samples[a], count, d_samples[a].data() + d_size);
        TURBOMIMO_DISPATCH(sum_blocks)
        (d_samples[a].data() + summed * block_samples, blocks - summed,
         d_sums[a].data() + summed);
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
