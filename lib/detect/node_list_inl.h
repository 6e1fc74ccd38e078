// SPDX-License-Identifier: GPL-3.0-or-later
// The batched search's lists of nodes. Highway includes this once per instruction set.
#include <cstdint>

#if defined(TURBOMIMO_NODE_LIST_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOMIMO_NODE_LIST_INL
#undef TURBOMIMO_NODE_LIST_INL
#else
#define TURBOMIMO_NODE_LIST_INL
#endif

#include "base/complex_inl.h"
#include "detect/search.h"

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

    HWY_INLINE vint operator()(vint value) const
    {
        return hn::BitCast(di, (*this)(hn::BitCast(df, value)));
    }

private:
    vmask d_keep;
};

/// Each lane's entry of a table, by the low bits of `index`. The table's size is a power of
/// two, and it is padded to a register.
HWY_INLINE vfloat lookup(const float* table, int size, vint index)
{
    index = index & hn::Set(di, size - 1);
    if (lanes == 1 || size > 4 * lanes)
        return hn::GatherIndex(df, table, index);
    const auto within =
        hn::IndicesFromVec(df, size > lanes ? index & hn::Set(di, lanes - 1) : index);
    vfloat value = hn::TableLookupLanes(load(table), within);
    for (int first = lanes; first < size; first += lanes)
        value = hn::IfThenElse(hn::RebindMask(df, index > hn::Set(di, first - 1)),
                               hn::TableLookupLanes(load(table + first), within), value);
    return value;
}

/// Lowers the least metric with a bit's value by a leaf's.
HWY_INLINE void offer(vfloat metric, vmask is_one, vfloat& zero, vfloat& one)
{
    zero = hn::Min(zero, hn::IfThenElse(is_one, splat(infinity), metric));
    one = hn::Min(one, hn::IfThenElse(is_one, metric, splat(infinity)));
}

constexpr int list_capacity = 2048;

constexpr int max_words = 3;

/// Nodes on one level, each with its labels packed into words.
struct alignas(64) node_list {
    float distance[list_capacity + 2 * max_lanes];
    int32_t word[max_words][list_capacity + 2 * max_lanes];
    int count;
};

/// A node in each lane.
template <int Words>
struct node_lanes {
    vfloat distance;
    vint word[Words];

    /// One or two words hold labels of up to 8 bits, and three those of any size.
    static constexpr int label_bits = Words == max_words ? max_symbol_bits : 8;
    static constexpr int per_word = 32 / label_bits;
    static constexpr int word_of(int level) { return Words > 1 ? level / per_word : 0; }
    static constexpr int shift_of(int level) { return label_bits * (level % per_word); }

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
        vint from = word[0];
        for (int i = 1; i < Words; ++i)
            from = level >= i * per_word ? word[i] : from;
        return hn::ShiftRightSame(from, shift_of(level)) & hn::Set(di, (1 << label_bits) - 1);
    }
};

/// Writes the nodes to keep from index `at` on, and returns the index after them.
template <int Words>
HWY_INLINE int append(const node_lanes<Words>& from, vmask keep, node_list& list, int at)
{
    const compressor front(keep);
    store(front(from.distance), list.distance + at);
    for (int i = 0; i < Words; ++i)
        hn::StoreU(front(from.word[i]), di, list.word[i] + at);
    return at + static_cast<int>(hn::CountTrue(df, keep));
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
