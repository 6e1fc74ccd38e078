// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/vectors.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "ofdm/vectors.cc"
#include <hwy/foreach_target.h>

#include "base/complex_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

#if HWY_TARGET == HWY_SCALAR

void write_vectors(const ofdm::vector_writer& by, const cfloat* spectra, const float* scale,
                   int rows, cfloat* out)
{
    for (size_t k = 0; k < by.bins.size(); ++k, out += by.size)
        for (int row = 0; row < rows; ++row)
            out[row] = spectra[row * by.stride + by.bins[k]] * scale[row] * by.turns[k];
}

#else

/// One row or two.
template <int Rows>
HWY_INLINE void write_rows(const ofdm::vector_writer by, const cfloat* first,
                           const float* scale, cfloat* out)
{
    constexpr hn::FixedTag<float, 4> two;
    constexpr hn::FixedTag<float, 2> one;
    const cfloat* second = first + (Rows - 1) * by.stride;
    const float sizes[4] = {scale[0], scale[0], scale[Rows - 1], scale[Rows - 1]};
    const auto straight = hn::LoadU(two, sizes);
    const auto crossed = hn::OddEven(straight, hn::Neg(straight));
    const int* bins = by.bins.data();
    const size_t tones = by.bins.size();
#pragma GCC unroll 2
    for (size_t k = 0; k < tones; ++k, out += by.size) {
        const auto value =
            hn::Combine(two, hn::LoadU(one, reinterpret_cast<const float*>(second + bins[k])),
                        hn::LoadU(one, reinterpret_cast<const float*>(first + bins[k])));
        const auto turned =
            hn::MulAdd(hn::Shuffle2301(value), crossed * hn::Set(two, by.turns[k].imag()),
                       value * (straight * hn::Set(two, by.turns[k].real())));
        if constexpr (Rows == 2)
            hn::StoreU(turned, two, reinterpret_cast<float*>(out));
        else
            hn::StoreU(hn::LowerHalf(one, turned), one, reinterpret_cast<float*>(out));
    }
}

void write_vectors(const ofdm::vector_writer& by, const cfloat* spectra, const float* scale,
                   int rows, cfloat* out)
{
    int row = 0;
    for (; row + 2 <= rows; row += 2)
        write_rows<2>(by, spectra + row * by.stride, scale + row, out + row);
    if (row < rows)
        write_rows<1>(by, spectra + row * by.stride, scale + row, out + row);
}

#endif

} // namespace
} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(write_vectors);

void ofdm::vector_writer::write(const cfloat* spectra, const float* scale, int rows,
                                cfloat* out) const
{
    TURBOMIMO_DISPATCH(write_vectors)(*this, spectra, scale, rows, out);
}

} // namespace gr::turbomimo
#endif
