// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/block_sums.h"

#include <hwy/cache_control.h>

#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "ofdm/block_sums.cc"
#include <hwy/foreach_target.h>

#include "ofdm/pairs_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

using ofdm::block_samples;

#if HWY_TARGET == HWY_SCALAR

/// Returns the sum of the energies and the means' squares.
float sum_blocks(const cfloat* from, size_t blocks, const ofdm::block_rows rows)
{
    float size = 0;
    cfloat* to = rows.samples;
    for (ptrdiff_t b = 0; b < static_cast<ptrdiff_t>(blocks); ++b) {
        const cfloat mean =
            std::accumulate(from, from + block_samples, cfloat()) / float{block_samples};
        cfloat correlation;
        float energy = 0;
        for (int n = 0; n < block_samples; ++n, ++from, ++to) {
            *to = *from;
            correlation += times_conj(*to - mean, to[-block_samples] - rows.mean[b - 1]);
            energy += std::norm(*to - mean);
        }
        rows.mean[b] = mean;
        rows.re[b] = correlation.real();
        rows.im[b] = correlation.imag();
        rows.energy[b] = energy;
        size += energy + std::norm(mean);
    }
    return size;
}

#else

using floats = hn::Vec<pair_tag>;
constexpr int width = samples_at::width;
constexpr int registers = block_samples / width;

/// What is still to be added up of a block's sums, or of several blocks' side by side.
struct partial_sums {
    floats energy, straight, crossed;
};

HWY_INLINE floats half_added(floats a, floats b)
{
    return hn::InterleaveLower(dp, a, b) + hn::InterleaveUpper(dp, a, b);
}

/// Each 128 bits then have the sums of I in a and in b, and those of Q.
HWY_INLINE partial_sums half_added(const partial_sums& a, const partial_sums& b)
{
    return {half_added(a.energy, b.energy), half_added(a.straight, b.straight),
            half_added(a.crossed, b.crossed)};
}

/// Four blocks' sums of I and Q, or with `Less`, of I less Q.
template <bool Less = false>
HWY_INLINE auto added(floats a, floats b)
{
    const vpairs i = firsts({a}, {b});
    const vpairs q = seconds({a}, {b});
    return folded(dp, (Less ? i - q : i + q).parts);
}

HWY_INLINE vpairs mean_at(const cfloat* mean)
{
    uint64_t both = 0;
    hwy::CopyBytes<sizeof both>(mean, &both);
    return {hn::BitCast(dp, hn::Set(whole_pairs, both))};
}

/// The means come first, so that no block waits for its own.
HWY_INLINE void find_means(const cfloat* from, size_t blocks, cfloat* means)
{
    constexpr hn::FixedTag<float, 4> d4;
    constexpr hn::FixedTag<float, 2> d2;
    for (size_t b = 0; b < blocks; ++b, from += block_samples) {
        vpairs sum = samples_at{0}(from);
        for (int i = 1; i < registers; ++i)
            sum = sum + samples_at{i * width}(from);
        const auto two = folded(dp, sum.parts) * hn::Set(d4, 1.0F / block_samples);
        hn::StoreU(hn::LowerHalf(d2, two + hn::Shuffle1032(two)), d2,
                   reinterpret_cast<float*>(means + b));
    }
}

/// Returns the sum of the energies and the means' squares. As many samples as it takes are
/// fetched from what follows them in the meantime.
float sum_blocks(const cfloat* from, size_t blocks, const ofdm::block_rows rows)
{
    constexpr hn::FixedTag<float, 4> d4;
    find_means(from, blocks, rows.mean);
    const cfloat* next = from + blocks * block_samples;
    cfloat* to = rows.samples;
    const cfloat* mean = rows.mean;
    vpairs before[registers];
    for (int i = 0; i < registers; ++i)
        before[i] = samples_at{i * width}(to - block_samples) - mean_at(mean - 1);
    const auto next_block = [&]() HWY_ATTR {
        hwy::Prefetch(next);
        hwy::Prefetch(next + block_samples / 2);
        const vpairs centre = mean_at(mean++);
        partial_sums sums{hn::Zero(dp), hn::Zero(dp), hn::Zero(dp)};
        for (int i = 0; i < registers; ++i) {
            const samples_at at{i * width};
            const vpairs values = at(from);
            at.put(values, to);
            const floats centred = (values - centre).parts;
            sums = {hn::MulAdd(centred, centred, sums.energy),
                    hn::MulAdd(before[i].parts, centred, sums.straight),
                    hn::MulAdd(before[i].parts, hn::Shuffle2301(centred), sums.crossed)};
            before[i] = {centred};
        }
        from += block_samples, to += block_samples, next += block_samples;
        return sums;
    };
    auto size = hn::Zero(d4);
    for (size_t b = 0; b < blocks; b += ofdm::block_rows::group) {
        partial_sums two[2];
#pragma GCC unroll 2
        for (partial_sums& both : two) {
            partial_sums each[2];
#pragma GCC unroll 2
            for (partial_sums& one : each)
                one = next_block();
            both = half_added(each[0], each[1]);
        }
        const auto energy = added(two[0].energy, two[1].energy);
        hn::StoreU(energy, d4, rows.energy + b);
        hn::StoreU(added(two[0].straight, two[1].straight), d4, rows.re + b);
        hn::StoreU(added<true>(two[0].crossed, two[1].crossed), d4, rows.im + b);
        size += energy;
        for (int i = 0; i < 4; i += width)
            size += folded(dp, squares(samples_at{i}(rows.mean + b)).parts);
    }
    return hn::GetLane(hn::SumOfLanes(d4, size));
}

#endif

} // namespace
} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(sum_blocks);

bool ofdm::block_rows::fill(const cfloat* from, size_t blocks) const
{
    // Half of any sample is in its block's mean, or in what it differs from that by.
    return TURBOMIMO_DISPATCH(sum_blocks)(from, blocks, *this) < largest * largest / 5;
}

} // namespace gr::turbomimo
#endif
