// SPDX-License-Identifier: GPL-3.0-or-later
#include "reestimate/tone_matrices.h"

#include <algorithm>
#include <functional>
#include <numeric>
#include <type_traits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "reestimate/tone_matrices.cc"
#include <hwy/foreach_target.h>

#include "base/columns_inl.h"
#include "reestimate/tone_entry_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

/// Calls visit(place) for each register of tones in each real and imaginary part.
template <class Visit>
HWY_INLINE void each_register(const tone_matrices& shape, Visit visit)
{
    const ptrdiff_t stride = shape.stride;
    const ptrdiff_t end = 2 * stride * shape.rows * shape.columns;
    for (int k = 0, tones = shape.tones; k < tones; k += lanes)
        for (ptrdiff_t at = k; at < end; at += 2 * stride) {
            visit(at, k);
            visit(at + stride, k);
        }
}

/// Calls visit(count), with a constant if it is one of the usual numbers of streams.
template <class Visit>
HWY_INLINE void unrolled(int count, Visit visit)
{
    switch (count) {
    case 1:
        return visit(std::integral_constant<int, 1>());
    case 2:
        return visit(std::integral_constant<int, 2>());
    case 4:
        return visit(std::integral_constant<int, 4>());
    default:
        return visit(count);
    }
}

} // namespace

void scale_all(tone_matrices& out, float factor)
{
    float* values = out(0).re;
    each_register(out, [=](ptrdiff_t at, int)
                           HWY_ATTR { store(load(values + at) * splat(factor), values + at); });
}

void scale_tones(tone_matrices& out, const tone_matrices& other, const float* factors)
{
    float* to = out(0).re;
    const float* from = other(0).re;
    each_register(out, [=](ptrdiff_t at, int k)
                           HWY_ATTR { store(load(from + at) * load(factors + k), to + at); });
}

void add_all(tone_matrices& out, const tone_matrices& other, float factor)
{
    float* to = out(0).re;
    const float* from = other(0).re;
    each_register(out, [=](ptrdiff_t at, int) HWY_ATTR {
        store(hn::MulAdd(load(from + at), splat(factor), load(to + at)), to + at);
    });
}

void sum_products(tone_matrices& out, const tone_matrices& base, float factor,
                  const tone_matrices& a, const tone_matrices& b)
{
    const int tones = out.tones;
    const ptrdiff_t right = 2 * ptrdiff_t{a.stride};
    const ptrdiff_t down = right * b.columns;
    unrolled(a.columns, [&](auto count) HWY_ATTR {
        for (int i = 0; i < out.rows; ++i)
            for (int j = 0; j < out.columns; ++j) {
                const auto to = out(i, j);
                const auto from = base(i, j), row = a(i, 0), column = b(0, j);
                for (int k = 0; k < tones; k += lanes) {
                    vcomplex minus = czero();
                    for (int n = 0; n < count; ++n)
                        minus = sub_product(minus, load(row, n * right + k),
                                            load(column, n * down + k));
                    const vcomplex start = load(from, k);
                    store({hn::NegMulAdd(minus.re, splat(factor), start.re),
                           hn::NegMulAdd(minus.im, splat(factor), start.im)},
                          to, k);
                }
            }
    });
}

void sum_outer_products(tone_matrices& out, const tone_matrices& a, const tone_matrices& b)
{
    const int tones = out.tones;
    const ptrdiff_t right = 2 * ptrdiff_t{a.stride};
    unrolled(a.columns, [&](auto count) HWY_ATTR {
        for (int i = 0; i < out.rows; ++i)
            for (int j = 0; j < out.columns; ++j) {
                const auto to = out(i, j);
                const auto plain = a(i, 0), conjugated = b(j, 0);
                for (int k = 0; k < tones; k += lanes) {
                    vcomplex sum = load(to, k);
                    for (int n = 0; n < count; ++n)
                        sum = add_inner(sum, load(conjugated, n * right + k),
                                        load(plain, n * right + k));
                    store(sum, to, k);
                }
            }
    });
}

void sum_inner_products(const tone_matrices& a, const tone_matrices& b, float factor,
                        float* sums)
{
    const ptrdiff_t step = 2 * ptrdiff_t{a.stride};
    const ptrdiff_t end = step * a.rows * a.columns;
    const auto left = a(0), right = b(0);
    for (int k = 0, tones = a.tones; k < tones; k += lanes) {
        vfloat sum = hn::Zero(df);
        for (ptrdiff_t at = k; at < end; at += step)
            sum = add_inner({sum, sum}, load(left, at), load(right, at)).re;
        store(hn::MulAdd(sum, splat(factor), load(sums + k)), sums + k);
    }
}

void from_tones(tone_matrices& vectors, const cfloat* in)
{
    const int width = 2 * vectors.rows;
    float* values = vectors(0).re;
    for (int k = 0; k < vectors.tones; k += lanes)
        load_columns(reinterpret_cast<const float*>(in) + static_cast<ptrdiff_t>(k) * width,
                     std::min(lanes, vectors.tones - k), width, values + k, vectors.stride);
}

void to_tones(const tone_matrices& vectors, cfloat* out)
{
    const int width = 2 * vectors.rows;
    const float* values = vectors(0).re;
    for (int k = 0; k < vectors.tones; k += lanes)
        store_columns(values + k, vectors.stride, std::min(lanes, vectors.tones - k), width,
                      reinterpret_cast<float*>(out) + static_cast<ptrdiff_t>(k) * width);
}

/// Gauss-Jordan elimination, which such matrices allow without pivoting. `out` starts as a
/// copy.
void eliminate(const tone_matrices& given, tone_matrices& out, float* reciprocals)
{
    constexpr float least_pivot = 1e-6F; // of its diagonal entry: below that it is rounding
    const int size = out.rows;
    const int tones = out.tones;
    for (int p = 0; p < size; ++p, reciprocals += out.stride)
        for (int k = 0; k < tones; k += lanes) {
            const vfloat least =
                hn::MulAdd(load(given(p, p), k).re, splat(least_pivot), splat(1e-30F));
            const vfloat pivot = load(out(p, p), k).re;
            const vfloat reciprocal =
                hn::IfThenElseZero(hn::FirstN(df, std::min(lanes, tones - k)),
                                   splat(1) / hn::IfThenElse(pivot > least, pivot, least));
            store(reciprocal, reciprocals + k);
            store({splat(1), hn::Zero(df)}, out(p, p), k);
            const auto row = out(p, 0);
            const ptrdiff_t step = 2 * ptrdiff_t{out.stride};
            for (ptrdiff_t at = k; at < size * step; at += step)
                store(scaled(load(row, at), reciprocal), row, at);
            for (int i = 0; i < size; ++i) {
                if (i == p)
                    continue;
                const auto other = out(i, 0);
                const vcomplex factor = load(other, p * step + k);
                store(czero(), other, p * step + k);
                for (ptrdiff_t at = k; at < size * step; at += step)
                    store(sub_product(load(other, at), factor, load(row, at)), other, at);
            }
        }
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(scale_all);
HWY_EXPORT(scale_tones);
HWY_EXPORT(add_all);
HWY_EXPORT(sum_products);
HWY_EXPORT(sum_outer_products);
HWY_EXPORT(sum_inner_products);
HWY_EXPORT(from_tones);
HWY_EXPORT(to_tones);
HWY_EXPORT(eliminate);

tone_matrices& tone_matrices::operator*=(float factor)
{
    TURBOMIMO_DISPATCH(scale_all)(*this, factor);
    return *this;
}

tone_matrices& tone_matrices::set_scaled(const tone_matrices& other, const float* factors)
{
    TURBOMIMO_DISPATCH(scale_tones)(*this, other, factors);
    return *this;
}

tone_matrices& tone_matrices::add(const tone_matrices& other, float factor)
{
    TURBOMIMO_DISPATCH(add_all)(*this, other, factor);
    return *this;
}

tone_matrices& tone_matrices::set_sum(const tone_matrices& base, float factor,
                                      const tone_matrices& a, const tone_matrices& b)
{
    TURBOMIMO_DISPATCH(sum_products)(*this, base, factor, a, b);
    return *this;
}

tone_matrices& tone_matrices::add_outer(const tone_matrices& a, const tone_matrices& b)
{
    TURBOMIMO_DISPATCH(sum_outer_products)(*this, a, b);
    return *this;
}

tone_matrices& tone_matrices::add_identity(float factor)
{
    for (int i = 0; i < rows; ++i)
        std::for_each((*this)(i, i).re, (*this)(i, i).re + tones,
                      [factor](float& value) { value += factor; });
    return *this;
}

tone_matrices tone_matrices::adjoint() const
{
    tone_matrices out(columns, rows, tones);
    for (int i = 0; i < rows; ++i)
        for (int j = 0; j < columns; ++j) {
            const auto from = (*this)(i, j);
            std::copy_n(from.re, tones, out(j, i).re);
            std::transform(from.im, from.im + tones, out(j, i).im, std::negate());
        }
    return out;
}

tone_matrices tone_matrices::inverse(std::vector<float>* log_determinants) const
{
    tone_matrices out = *this;
    scratch<float> reciprocals(static_cast<size_t>(rows) * stride);
    TURBOMIMO_DISPATCH(eliminate)(*this, out, reciprocals.data());
    if (!log_determinants)
        return out;
    log_determinants->assign(tones, 0);
    constexpr int together = 8; // any eight floats' product is a double
    for (int first = 0; first < rows; first += together)
        for (int k = 0; k < tones; ++k) {
            double product = 1;
            for (int p = first; p < std::min(rows, first + together); ++p)
                product *= reciprocals[static_cast<size_t>(p) * stride + k];
            (*log_determinants)[k] -= static_cast<float>(std::log(product));
        }
    return out;
}

tone_matrices& tone_matrices::read_by_tone(const cfloat* in)
{
    TURBOMIMO_DISPATCH(from_tones)(*this, in);
    return *this;
}

void tone_matrices::write_by_tone(cfloat* out) const
{
    TURBOMIMO_DISPATCH(to_tones)(*this, out);
}

void tone_matrices::add_inner(const tone_matrices& other, float factor, float* sums) const
{
    TURBOMIMO_DISPATCH(sum_inner_products)(*this, other, factor, sums);
}

double tone_matrices::energy() const
{
    scratch<float> sums(stride, 0.0F);
    add_inner(*this, 1, sums.data());
    return std::accumulate(sums.begin(), sums.end(), 0.0);
}

float tone_matrices::trace(int tone) const
{
    float sum = 0;
    for (int i = 0; i < rows; ++i)
        sum += (*this)(i, i).re[tone];
    return sum;
}

} // namespace gr::turbomimo
#endif
