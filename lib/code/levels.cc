// SPDX-License-Identifier: GPL-3.0-or-later
#include "code/levels.h"

#include <algorithm>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "code/levels.cc"
#include <hwy/foreach_target.h>

#include "code/byte_tiles_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

void round_to_levels(const float* llrs, size_t count, int8_t* levels)
{
    const auto convert = [](const float* from, int8_t* to) HWY_ATTR {
        const hn::Rebind<uint8_t, float_tag> narrow;
        const vfloat llr = load(from);
        const vfloat known = clamp(hn::IfThenElseZero(hn::Eq(llr, llr), llr),
                                   splat(float{largest_level} / levels_per_unit));
        // The sum has the rounded level in its lowest byte.
        const vfloat sum = hn::MulAdd(known, splat(levels_per_unit), splat(0x1.8p23F));
        hn::StoreU(hn::TruncateTo(narrow, hn::BitCast(hn::RebindToUnsigned<float_tag>(), sum)),
                   narrow, reinterpret_cast<uint8_t*>(to));
    };
    size_t i = 0;
    for (; i + lanes <= count; i += lanes)
        convert(llrs + i, levels + i);
    float last[lanes] = {};
    int8_t last_levels[lanes];
    std::copy(llrs + i, llrs + count, last);
    convert(last, last_levels);
    std::copy_n(last_levels, count - i, levels + i);
}

#if HWY_TARGET == HWY_SCALAR

bool scatter_by_columns(const row_scatter&) { return false; }

#else
namespace
{

constexpr hn::Repartition<int8_t, float_tag> d8;
using vbyte = hn::Vec<decltype(d8)>;
constexpr size_t width = 4 * lanes;
constexpr size_t side = tile_side;

} // namespace

/// Sixteen rows are turned on their side, so that a column moves in one store. The last tile
/// overlaps the one before, and repeats the last row if it must.
bool scatter_by_columns(const row_scatter& given)
{
    const row_scatter task = given; // which no store of bytes can alias
    if (task.rows < 4 || std::min(task.from_length, task.to_length) < width)
        return false;
    thread_local std::vector<int8_t> memory;
    memory.assign(side * task.to_length, 0);
    int8_t* const columns = memory.data();
    for (size_t top = 0; top < task.rows; top += side) {
        const auto row = [&](size_t i) { return std::min(top + i, task.rows - 1); };
        vbyte tile[side];
        for (size_t next = 0; next < task.from_length; next += width) {
            const size_t left = std::min(next, task.from_length - width);
            for (size_t i = 0; i < side; ++i)
                tile[i] = hn::LoadU(d8, task.from + row(i) * task.from_length + left);
            transpose_bytes(d8, tile);
            for (size_t i = 0; i < side; ++i)
                store_parts(d8, tile[i], [&](size_t part) {
                    return columns + side * task.place[left + side * part + i];
                });
        }
        for (size_t next = 0; next < task.to_length; next += width) {
            const size_t left = std::min(next, task.to_length - width);
            for (size_t i = 0; i < side; ++i)
                tile[i] = load_parts(d8, columns + side * (left + i), side * side);
            transpose_bytes(d8, tile);
            for (size_t i = 0; i < side; ++i)
                hn::StoreU(tile[i], d8, task.to + row(i) * task.to_length + left);
        }
    }
    return true;
}

#endif
} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(round_to_levels);
HWY_EXPORT(scatter_by_columns);

void to_levels(const float* llrs, size_t count, int8_t* levels)
{
    TURBOMIMO_DISPATCH(round_to_levels)(llrs, count, levels);
}

bool scatter_rows(const row_scatter& task)
{
    return TURBOMIMO_DISPATCH(scatter_by_columns)(task);
}

} // namespace gr::turbomimo
#endif
