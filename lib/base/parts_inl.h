// SPDX-License-Identifier: GPL-3.0-or-later
// Registers whose 128-bit parts lie apart in memory. Highway includes this once per instruction
// set.
#include <cstddef>

#if defined(TURBOMIMO_PARTS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOMIMO_PARTS_INL
#undef TURBOMIMO_PARTS_INL
#else
#define TURBOMIMO_PARTS_INL
#endif

#include "base/complex_inl.h"

#if HWY_TARGET != HWY_SCALAR
HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

template <class Tag>
constexpr size_t parts_of = hn::MaxLanes(Tag()) * sizeof(hn::TFromD<Tag>) / 16;

template <class Tag>
HWY_INLINE hn::Vec<Tag> load_parts(Tag tag, const hn::TFromD<Tag>* from, size_t stride)
{
    if constexpr (parts_of<Tag> == 1) {
        return hn::LoadU(tag, from);
    } else {
        const hn::Half<Tag> narrow;
        return hn::Combine(tag, load_parts(narrow, from + parts_of<Tag> / 2 * stride, stride),
                           load_parts(narrow, from, stride));
    }
}

/// Stores each part at place(its number).
template <class Tag, class Place>
HWY_INLINE void store_parts(Tag tag, hn::Vec<Tag> value, Place place, size_t first = 0)
{
    if constexpr (parts_of<Tag> == 1) {
        hn::StoreU(value, tag, place(first));
    } else {
        const hn::Half<Tag> narrow;
        store_parts(narrow, hn::LowerHalf(narrow, value), place, first);
        store_parts(narrow, hn::UpperHalf(narrow, value), place, first + parts_of<Tag> / 2);
    }
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif

#endif
