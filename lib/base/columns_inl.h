// SPDX-License-Identifier: GPL-3.0-or-later
// Between rows in memory and registers that have a row in each lane. Highway includes this once
// per instruction set.
#if defined(TURBOMIMO_COLUMNS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOMIMO_COLUMNS_INL
#undef TURBOMIMO_COLUMNS_INL
#else
#define TURBOMIMO_COLUMNS_INL
#endif

#include "base/complex_inl.h"
#include "base/parts_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

#if HWY_TARGET != HWY_SCALAR
/// Transposes the 4 by 4 floats in each 128 bits.
HWY_INLINE void transpose_fours(vfloat* tile)
{
    const vfloat even_low = hn::InterleaveLower(df, tile[0], tile[2]);
    const vfloat even_high = hn::InterleaveUpper(df, tile[0], tile[2]);
    const vfloat odd_low = hn::InterleaveLower(df, tile[1], tile[3]);
    const vfloat odd_high = hn::InterleaveUpper(df, tile[1], tile[3]);
    tile[0] = hn::InterleaveLower(df, even_low, odd_low);
    tile[1] = hn::InterleaveUpper(df, even_low, odd_low);
    tile[2] = hn::InterleaveLower(df, even_high, odd_high);
    tile[3] = hn::InterleaveUpper(df, even_high, odd_high);
}
#endif

/// From `count` rows of `width` floats, to columns that start `pitch` apart. The lanes after
/// the rows get 0.
HWY_INLINE void load_columns(const float* rows, int count, int width, float* columns,
                             ptrdiff_t pitch)
{
#if HWY_TARGET != HWY_SCALAR
    if (count == lanes && width >= 4) {
        for (int next = 0; next < width; next += 4) {
            const int left = next + 4 < width ? next : width - 4;
            vfloat tile[4];
            for (int i = 0; i < 4; ++i)
                tile[i] = load_parts(df, rows + i * width + left, 4 * width);
            transpose_fours(tile);
            for (int i = 0; i < 4; ++i)
                store(tile[i], columns + (left + i) * pitch);
        }
        return;
    }
#endif
    for (int k = 0; k < width; ++k) {
        store(hn::Zero(df), columns + k * pitch);
        for (int lane = 0; lane < count; ++lane)
            columns[k * pitch + lane] = rows[lane * width + k];
    }
}

HWY_INLINE void load_columns(const float* rows, int count, int width, float (*columns)[lanes])
{
    load_columns(rows, count, width, reinterpret_cast<float*>(columns), lanes);
}

/// The inverse.
HWY_INLINE void store_columns(const float* columns, ptrdiff_t pitch, int count, int width,
                              float* rows)
{
#if HWY_TARGET != HWY_SCALAR
    if (count == lanes && width >= 4) {
        for (int next = 0; next < width; next += 4) {
            const int left = next + 4 < width ? next : width - 4;
            vfloat tile[4];
            for (int i = 0; i < 4; ++i)
                tile[i] = load(columns + (left + i) * pitch);
            transpose_fours(tile);
            for (int i = 0; i < 4; ++i)
                store_parts(df, tile[i],
                            [&](size_t part) { return rows + (4 * part + i) * width + left; });
        }
        return;
    }
#endif
    for (int lane = 0; lane < count; ++lane)
        for (int k = 0; k < width; ++k)
            rows[lane * width + k] = columns[k * pitch + lane];
}

HWY_INLINE void store_columns(const float (*columns)[lanes], int count, int width, float* rows)
{
    store_columns(reinterpret_cast<const float*>(columns), lanes, count, width, rows);
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
