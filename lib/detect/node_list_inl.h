// SPDX-License-Identifier: GPL-3.0-or-later
// The batched search's lists of nodes. Highway includes this once per instruction set.
#if defined(TURBOMIMO_NODE_LIST_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOMIMO_NODE_LIST_INL
#undef TURBOMIMO_NODE_LIST_INL
#else
#define TURBOMIMO_NODE_LIST_INL
#endif

#include "base/complex_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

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

constexpr int list_capacity = 2048;

/// Nodes on one level. Level i keeps its label in byte i % 4 of word i / 4.
struct alignas(64) node_list {
    float distance[list_capacity + 2 * max_lanes];
    int32_t word[2][list_capacity + 2 * max_lanes];
    int count;
};

/// A node in each lane.
template <int Words>
struct node_lanes {
    vfloat distance;
    vint word[Words];

    static HWY_INLINE node_lanes read(const node_list& list, int at)
    {
        node_lanes out;
        out.distance = load(list.distance + at);
        for (int i = 0; i < Words; ++i)
            out.word[i] = hn::LoadU(di, list.word[i] + at);
        return out;
    }

    HWY_INLINE vint label(int level) const
    {
        const vint from = Words > 1 && level >= 4 ? word[Words - 1] : word[0];
        return hn::ShiftRightSame(from, 8 * (level % 4)) & hn::Set(di, 255);
    }
};

/// Writes the nodes to keep from index `at` on, and returns the index after them.
template <int Words>
HWY_INLINE int append(const node_lanes<Words>& from, vmask keep, node_list& list, int at)
{
    const compressor front(keep);
    store(front(from.distance), list.distance + at);
    for (int i = 0; i < Words; ++i)
        hn::StoreU(hn::BitCast(di, front(hn::BitCast(df, from.word[i]))), di,
                   list.word[i] + at);
    return at + static_cast<int>(hn::CountTrue(df, keep));
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
