// SPDX-License-Identifier: GPL-3.0-or-later
// Complex arithmetic on registers that hold I and Q in pairs, as rows of samples do. Highway
// includes this once per instruction set.
#if defined(TURBOMIMO_PAIRS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOMIMO_PAIRS_INL
#undef TURBOMIMO_PAIRS_INL
#else
#define TURBOMIMO_PAIRS_INL
#endif

#include "base/complex_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

HWY_INLINE cfloat times_conj(cfloat a, cfloat b) { return a * std::conj(b); }
/// The squares of I and of Q.
HWY_INLINE cfloat squares(cfloat a) { return {a.real() * a.real(), a.imag() * a.imag()}; }
HWY_INLINE cfloat total(cfloat a) { return a; }

/// A place in rows of samples.
struct one_sample {
    static constexpr int width = 1;

    HWY_INLINE cfloat operator()(const cfloat* row) const { return row[n]; }
    HWY_INLINE void put(cfloat value, cfloat* row) const { row[n] = value; }
    static HWY_INLINE cfloat all(cfloat value) { return value; }

    ptrdiff_t n;
};

#if HWY_TARGET == HWY_SCALAR

using samples_at = one_sample;

#else

/// Rows are too short for wider registers to pay.
using pair_tag = hn::CappedTag<float, 8>;
constexpr pair_tag dp;
constexpr hn::Repartition<uint64_t, pair_tag> whole_pairs;

struct vpairs {
    hn::Vec<pair_tag> parts;
};

/// The same for a register's worth of samples.
struct samples_at {
    static constexpr int width = static_cast<int>(hn::MaxLanes(dp)) / 2;

    HWY_INLINE vpairs operator()(const cfloat* row) const
    {
        return {hn::LoadU(dp, reinterpret_cast<const float*>(row + n))};
    }
    HWY_INLINE void put(vpairs value, cfloat* row) const
    {
        hn::StoreU(value.parts, dp, reinterpret_cast<float*>(row + n));
    }
    static HWY_INLINE vpairs all(cfloat value)
    {
        return {hn::OddEven(hn::Set(dp, value.imag()), hn::Set(dp, value.real()))};
    }

    ptrdiff_t n;
};

HWY_INLINE vpairs operator+(vpairs a, vpairs b) { return {a.parts + b.parts}; }
HWY_INLINE vpairs operator-(vpairs a, vpairs b) { return {a.parts - b.parts}; }
HWY_INLINE vpairs operator*(vpairs a, float k) { return {a.parts * hn::Set(dp, k)}; }
HWY_INLINE vpairs squares(vpairs a) { return {a.parts * a.parts}; }

HWY_INLINE vpairs conj(vpairs a)
{
    return {hn::Xor(a.parts, hn::OddEven(hn::SignBit(dp), hn::Zero(dp)))};
}

HWY_INLINE vpairs times_j(vpairs a) { return {hn::Shuffle2301(conj(a).parts)}; }

HWY_INLINE vpairs operator*(vpairs a, vpairs b)
{
    return {hn::NegMulAdd(hn::Shuffle2301(a.parts), conj(vpairs{hn::DupOdd(b.parts)}).parts,
                          a.parts * hn::DupEven(b.parts))};
}

HWY_INLINE vpairs times_conj(vpairs a, vpairs b)
{
    return {hn::MulAdd(hn::Shuffle2301(a.parts), conj(vpairs{hn::DupOdd(b.parts)}).parts,
                       a.parts * hn::DupEven(b.parts))};
}

/// The sum of a register's 128-bit halves, if it has two.
template <class Tag>
HWY_INLINE auto folded(Tag tag, hn::Vec<Tag> value)
{
    if constexpr (hn::MaxLanes(tag) == 4) {
        return value;
    } else {
        const hn::Half<Tag> narrow;
        return hn::LowerHalf(narrow, value) + hn::UpperHalf(narrow, value);
    }
}

HWY_INLINE cfloat total(vpairs a)
{
    auto sum = folded(dp, a.parts);
    sum += hn::Shuffle1032(sum);
    return {hn::GetLane(sum), hn::GetLane(hn::Shuffle2301(sum))};
}

/// The first samples of each 128 bits of a and b side by side, and their second ones.
HWY_INLINE vpairs firsts(vpairs a, vpairs b)
{
    return {hn::BitCast(dp, hn::InterleaveLower(whole_pairs, hn::BitCast(whole_pairs, a.parts),
                                                hn::BitCast(whole_pairs, b.parts)))};
}

HWY_INLINE vpairs seconds(vpairs a, vpairs b)
{
    return {hn::BitCast(dp, hn::InterleaveUpper(whole_pairs, hn::BitCast(whole_pairs, a.parts),
                                                hn::BitCast(whole_pairs, b.parts)))};
}

#endif

/// Calls work(place) until it has covered `count` samples.
template <class Work>
HWY_INLINE void along(int count, Work work)
{
    ptrdiff_t n = 0;
    for (; n + 2 * samples_at::width <= count; n += 2 * samples_at::width) {
        work(samples_at{n});
        work(samples_at{n + samples_at::width});
    }
    if (n + samples_at::width <= count) {
        work(samples_at{n});
        n += samples_at::width;
    }
    for (int rest = 1; rest < samples_at::width && n < count; ++rest)
        work(one_sample{n++});
}

/// The sum of term(place) over `count` samples.
template <class Term>
HWY_INLINE cfloat sum_along(int count, Term term)
{
    auto even = samples_at::all(0);
    auto odd = even;
    ptrdiff_t n = 0;
    for (; n + 2 * samples_at::width <= count; n += 2 * samples_at::width) {
        even = even + term(samples_at{n});
        odd = odd + term(samples_at{n + samples_at::width});
    }
    if (n + samples_at::width <= count) {
        even = even + term(samples_at{n});
        n += samples_at::width;
    }
    cfloat sum = total(even + odd);
    for (int rest = 1; rest < samples_at::width && n < count; ++rest)
        sum += term(one_sample{n++});
    return sum;
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
