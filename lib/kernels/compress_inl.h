// SPDX-License-Identifier: GPL-3.0-or-later
// Highway includes this once per instruction set.
#if defined(TURBOMIMO_COMPRESS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOMIMO_COMPRESS_INL
#undef TURBOMIMO_COMPRESS_INL
#else
#define TURBOMIMO_COMPRESS_INL
#endif

#include "kernels/complex_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE {

/// For each mask, the lanes that it selects.
struct compress_table {
    alignas(32) int32_t lane[256][8] = {};

    constexpr compress_table()
    {
        for (int mask = 0; mask < 256; ++mask)
            for (int from = 0, to = 0; from < 8; ++from)
                if ((mask >> from) & 1)
                    lane[mask][to++] = from;
    }
};

/// Moves the selected lanes to the front of a register. Highway's own means are ten times
/// slower where it matters: AVX-512's compressing store is microcoded on AMD processors, and
/// the narrower Compress of Highway 1.0 copies its table to the stack on every call.
class compressor
{
public:
    HWY_INLINE explicit compressor(vmask keep) : d_keep(keep) {}

    HWY_INLINE vfloat operator()(vfloat value) const
    {
        if constexpr (lanes == 4 || lanes == 8) {
            static constexpr compress_table table;
            uint8_t bits[8];
            hn::StoreMaskBits(df, d_keep, bits);
            return hn::TableLookupLanes(value, hn::SetTableIndices(df, table.lane[bits[0]]));
        } else {
            return hn::Compress(value, d_keep);
        }
    }

private:
    vmask d_keep;
};

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
