// SPDX-License-Identifier: GPL-3.0-or-later
// What the two 8-bit LDPC decoders share. Highway includes this once per instruction set.
#include <cstddef>
#include <cstdint>

#if defined(TURBOMIMO_LDPC_BYTES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOMIMO_LDPC_BYTES_INL
#undef TURBOMIMO_LDPC_BYTES_INL
#else
#define TURBOMIMO_LDPC_BYTES_INL
#endif

#include "base/complex_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

// Liftings of 27, 54 and 81 fill 84% of 32 lanes, but as little as 42% of 64.
constexpr hn::CappedTag<int8_t, 32> d8;
constexpr hn::RebindToUnsigned<decltype(d8)> du8;
using vbyte = hn::Vec<decltype(d8)>;
using vsize = hn::Vec<decltype(du8)>; // magnitudes
constexpr int width = static_cast<int>(hn::MaxLanes(d8));

HWY_INLINE vsize magnitude(vbyte llr) { return hn::BitCast(du8, hn::Abs(llr)); }

HWY_INLINE vbyte negated_if_negative(vbyte value, vbyte sign)
{
    return hn::IfNegativeThenElse(sign, hn::Zero(d8) - value, value);
}

template <class T>
T* aligned(std::vector<T>& memory, size_t bytes)
{
    if (memory.size() < bytes + 64)
        memory.resize(bytes + 64);
    return memory.data() + -reinterpret_cast<uintptr_t>(memory.data()) % 64;
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
