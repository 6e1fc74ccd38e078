// SPDX-License-Identifier: GPL-3.0-or-later
// A register of an entry's tones. Highway includes this once per instruction set.
#if defined(TURBOMIMO_TONE_ENTRY_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOMIMO_TONE_ENTRY_INL
#undef TURBOMIMO_TONE_ENTRY_INL
#else
#define TURBOMIMO_TONE_ENTRY_INL
#endif

#include "base/complex_inl.h"
#include "reestimate/tone_matrices.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

template <class Float>
HWY_INLINE vcomplex load(tone_entry<Float> from, ptrdiff_t at)
{
    return {load(from.re + at), load(from.im + at)};
}

HWY_INLINE void store(vcomplex value, tone_entry<float> to, ptrdiff_t at)
{
    store(value.re, to.re + at);
    store(value.im, to.im + at);
}

HWY_INLINE float total(vfloat values) { return hn::GetLane(hn::SumOfLanes(df, values)); }

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
