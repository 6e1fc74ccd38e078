// SPDX-License-Identifier: GPL-3.0-or-later
// Highway includes this once per instruction set.
#if defined(TURBOMIMO_BYTE_TILES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOMIMO_BYTE_TILES_INL
#undef TURBOMIMO_BYTE_TILES_INL
#else
#define TURBOMIMO_BYTE_TILES_INL
#endif

#include "base/parts_inl.h"

#if HWY_TARGET != HWY_SCALAR
HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

constexpr size_t tile_side = 16;

/// Transposes the 16 by 16 bytes in each 128 bits of 16 registers.
template <class Tag>
HWY_INLINE void transpose_bytes(Tag tag, hn::Vec<Tag>* tile)
{
    HWY_UNROLL(4)
    for (int round = 0; round < 4; ++round) {
        hn::Vec<Tag> next[tile_side];
        for (size_t i = 0; i < tile_side / 2; ++i) {
            next[2 * i] = hn::InterleaveLower(tag, tile[i], tile[i + tile_side / 2]);
            next[2 * i + 1] = hn::InterleaveUpper(tag, tile[i], tile[i + tile_side / 2]);
        }
        for (size_t i = 0; i < tile_side; ++i)
            tile[i] = next[i];
    }
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif

#endif
