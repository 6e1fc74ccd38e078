// SPDX-License-Identifier: GPL-3.0-or-later
#include "code/crc.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "code/pack_bytes.cc"
#include <hwy/foreach_target.h>

#include "base/complex_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

void pack_by_masks(const uint8_t* bits, size_t count, uint8_t* bytes)
{
    const hn::CappedTag<uint8_t, 64> tag;
    constexpr size_t at_once = hn::MaxLanes(tag) / 8;
    size_t i = 0;
    // A mask's store may write eight bytes.
    for (; at_once > 0 && i + 8 <= count; i += at_once)
        hn::StoreMaskBits(tag, hn::TestBit(hn::LoadU(tag, bits + 8 * i), hn::Set(tag, 1)),
                          bytes + i);
    for (; i < count; ++i)
        bytes[i] = pack_byte(bits + 8 * i);
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(pack_by_masks);

void pack_bytes(const uint8_t* bits, size_t count, uint8_t* bytes)
{
    TURBOMIMO_DISPATCH(pack_by_masks)(bits, count, bytes);
}

} // namespace gr::turbomimo
#endif
