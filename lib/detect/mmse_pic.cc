// SPDX-License-Identifier: GPL-3.0-or-later
// With the priors' mean symbols m and variances V, and C = R V R^H + I, stream j is seen as
//   z = m_j + r_j^H C^-1 (y - R m) / g,  g = r_j^H C^-1 r_j,  in noise of variance 1 / g - V_j,
// and demapped by max-log with the priors of its other bits.
#include "detect/search.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/mmse_pic.cc"
#include <hwy/foreach_target.h>

#include "detect/demapping_inl.h"
#include "detect/hermitian_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

/// The Cholesky factor L of C, for whitening.
class whitener
{
public:
    whitener(const lane_io& io, const vfloat* variance, int size) : d_size(size)
    {
        for (int j = 0; j < size; ++j)
            for (int i = j; i < size; ++i) {
                vcomplex sum = czero();
                for (int k = i; k < size; ++k)
                    sum = add_inner(sum, scaled(io.r(j, k), variance[k]), io.r(i, k));
                const vfloat rounding = sum.re * splat(1e-6F);
                for (int k = 0; k < j; ++k)
                    sum = sub_product(sum, d_lower[i][k], conjugate(d_lower[j][k]));
                if (i == j) // no pivot of C is below 1, whatever rounding says
                    d_inverse[j] = splat(1) / hn::Sqrt(splat(1) + hn::Max(sum.re, rounding));
                else
                    d_lower[i][j] = scaled(sum, d_inverse[j]);
            }
    }

    /// Replaces v by L^-1 v.
    void apply(vcomplex* v) const
    {
        for (int i = 0; i < d_size; ++i) {
            for (int k = 0; k < i; ++k)
                v[i] = sub_product(v[i], d_lower[i][k], v[k]);
            v[i] = scaled(v[i], d_inverse[i]);
        }
    }

private:
    vcomplex d_lower[max_levels][max_levels];
    vfloat d_inverse[max_levels];
    int d_size;
};

void detect_lanes(const search_task& task, lane_io& io)
{
    const int streams = task.block.levels;
    soft_symbol soft[max_levels];
    vfloat variance[max_levels];
    vcomplex residual[max_levels];
    for (int j = 0; j < streams; ++j) {
        soft[j] = j > 0 && io.alike()
                      ? soft[0]
                      : expected_symbol(io.symbols(j), io.priors_from(io.first_bit(j)));
        variance[j] = soft[j].total_variance();
        residual[j] = io.y(j);
        for (int i = 0; i <= j; ++i)
            residual[i] = sub_product(residual[i], io.r(i, j), soft[j].complex_mean());
    }
    const whitener white(io, variance, streams);
    white.apply(residual);

    for (int j = 0; j < streams; ++j) {
        vcomplex column[max_levels];
        for (int i = 0; i < streams; ++i)
            column[i] = i <= j ? io.r(i, j) : czero();
        white.apply(column);
        vfloat gain = hn::Zero(df);
        vcomplex matched = czero();
        for (int i = 0; i < streams; ++i) {
            gain = add_norm(gain, column[i]);
            matched = add_inner(matched, column[i], residual[i]);
        }
        observation seen{};
        seen.set(0, io.symbols(j), soft[j].mean[0], variance[j], gain, matched.re);
        seen.set(1, io.symbols(j), soft[j].mean[1], variance[j], gain, matched.im);
        demap(io, j, seen);
    }
    io.write(0);
}

/// Regularised QR has done most of the linear detector's work: R^-1 y is the MMSE estimate, and
/// the squared norm of a row of R^-1 is its error variance.
void detect_regularised(const search_task& task, lane_io& io)
{
    const int levels = task.block.levels;
    vcomplex inverse[max_levels][max_levels];
    vcomplex estimate[max_levels];
    vfloat error[max_levels];
    for (int i = levels - 1; i >= 0; --i) {
        const vfloat pivot = splat(1) / hn::Max(io.r(i, i).re, splat(1e-15F)); // 0 if erased
        inverse[i][i] = {pivot, hn::Zero(df)};
        estimate[i] = io.y(i);
        error[i] = pivot * pivot;
        for (int j = i + 1; j < levels; ++j) {
            estimate[i] = sub_product(estimate[i], io.r(i, j), estimate[j]);
            vcomplex sum = czero();
            for (int k = i + 1; k <= j; ++k)
                sum = sub_product(sum, io.r(i, k), inverse[k][j]);
            inverse[i][j] = scaled(sum, pivot);
            error[i] = add_norm(error[i], inverse[i][j]);
        }
        estimate[i] = scaled(estimate[i], pivot);
    }
    for (int stream = 0; stream < levels; ++stream) {
        const constellation& symbols = io.symbols(stream);
        vcomplex biased = czero();
        vfloat variance = splat(symbols.mean_energy);
        for (int level = 0; level < levels; ++level) {
            const vmask here = io.stream_on(level) == splat(static_cast<float>(stream));
            biased = {hn::IfThenElse(here, estimate[level].re, biased.re),
                      hn::IfThenElse(here, estimate[level].im, biased.im)};
            variance = hn::IfThenElse(here, error[level], variance);
        }
        const vfloat gain = splat(1) - variance * splat(1 / symbols.mean_energy);
        const vmask heard = gain > splat(1e-4F);
        const vcomplex unbiased = keep_if(heard, scaled(biased, splat(1) / gain));
        const vfloat far = splat(1e4F * std::sqrt(symbols.peak_energy));
        const vfloat least = splat(1e-12F * symbols.peak_energy);
        const vfloat precision = hn::IfThenElseZero(heard, gain / hn::Max(variance, least));
        demap(io, stream,
              {{clamp(unbiased.re, far), clamp(unbiased.im, far)}, {precision, precision}});
    }
    io.write(0);
}

} // namespace

void mmse_pic_block(search_task& task)
{
    for (int first = 0; first < task.block.count; first += lanes) {
        lane_io io(task, first);
        if (task.block.regularised)
            detect_regularised(task, io);
        else
            detect_lanes(task, io);
    }
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(mmse_pic_block);

void mmse_pic(search_task& task) { TURBOMIMO_DISPATCH(mmse_pic_block)(task); }

} // namespace gr::turbomimo
#endif
