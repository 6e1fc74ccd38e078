// SPDX-License-Identifier: GPL-3.0-or-later
// Complex arithmetic on split registers. Highway includes this once per instruction set.
#include <cstdint>

#if defined(TURBOMIMO_COMPLEX_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOMIMO_COMPLEX_INL
#undef TURBOMIMO_COMPLEX_INL
#else
#define TURBOMIMO_COMPLEX_INL
#endif

#include "base/complex.h"
#include "base/simd.h"

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

namespace hn = hwy::HWY_NAMESPACE;

using float_tag = hn::CappedTag<float, max_lanes>;
using int_tag = hn::RebindToSigned<float_tag>;
using vfloat = hn::Vec<float_tag>;
using vint = hn::Vec<int_tag>;
using vmask = hn::Mask<float_tag>;
constexpr float_tag df;
constexpr int_tag di;
constexpr int lanes = static_cast<int>(hn::MaxLanes(df));

HWY_INLINE vfloat splat(float value) { return hn::Set(df, value); }
HWY_INLINE vfloat load(const float* from) { return hn::LoadU(df, from); }
HWY_INLINE void store(vfloat value, float* to) { hn::StoreU(value, df, to); }

#if HWY_TARGET != HWY_SCALAR
/// A complex value in each pair of lanes.
HWY_INLINE vfloat splat_pair(std::complex<float> value)
{
    uint64_t both = 0;
    hwy::CopyBytes<sizeof both>(&value, &both);
    return hn::BitCast(df, hn::Set(hn::Repartition<uint64_t, float_tag>(), both));
}
#endif

HWY_INLINE vfloat clamp(vfloat value, vfloat limit)
{
    return hn::Min(hn::Max(value, hn::Neg(limit)), limit);
}

HWY_INLINE vmask has_bit(vint words, vint bit)
{
    return hn::RebindMask(df, hn::TestBit(words, bit));
}

struct vcomplex {
    vfloat re, im;
};

HWY_INLINE vcomplex czero() { return {hn::Zero(df), hn::Zero(df)}; }
HWY_INLINE vcomplex scaled(vcomplex a, vfloat k) { return {a.re * k, a.im * k}; }

HWY_INLINE vcomplex keep_if(vmask keep, vcomplex a)
{
    return {hn::IfThenElseZero(keep, a.re), hn::IfThenElseZero(keep, a.im)};
}

HWY_INLINE void swap_if(vmask swap, vfloat& a, vfloat& b)
{
    const vfloat old = a;
    a = hn::IfThenElse(swap, b, a);
    b = hn::IfThenElse(swap, old, b);
}

HWY_INLINE void swap_if(vmask swap, vcomplex& a, vcomplex& b)
{
    swap_if(swap, a.re, b.re);
    swap_if(swap, a.im, b.im);
}

/// sum + |a|²
HWY_INLINE vfloat add_norm(vfloat sum, vcomplex a)
{
    return hn::MulAdd(a.re, a.re, hn::MulAdd(a.im, a.im, sum));
}

/// sum + conj(a) b
HWY_INLINE vcomplex add_inner(vcomplex sum, vcomplex a, vcomplex b)
{
    return {hn::MulAdd(a.re, b.re, hn::MulAdd(a.im, b.im, sum.re)),
            hn::MulAdd(a.re, b.im, hn::NegMulAdd(a.im, b.re, sum.im))};
}

/// sum - a b
HWY_INLINE vcomplex sub_product(vcomplex sum, vcomplex a, vcomplex b)
{
    return {hn::NegMulAdd(a.re, b.re, hn::MulAdd(a.im, b.im, sum.re)),
            hn::NegMulAdd(a.re, b.im, hn::NegMulAdd(a.im, b.re, sum.im))};
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
