// SPDX-License-Identifier: GPL-3.0-or-later
// With the priors' mean symbols m and variances V, and C = R V R^H + I, stream j is seen as
//   z = m_j + r_j^H C^-1 (y - R m) / g,  g = r_j^H C^-1 r_j,  in noise of variance 1 / g - V_j,
// and demapped by max-log with the priors of its other bits.
#include "detect/search.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/mmse_pic.cc"
#include <hwy/foreach_target.h>

#include "detect/lane_io_inl.h"
#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

struct soft_symbol {
    vcomplex mean;
    vfloat variance;
};

soft_symbol expected_symbol(const lane_io& io, int stream, const constellation& symbols)
{
    vfloat probability[max_points];
    probability[0] = splat(1);
    for (int b = 0; b < symbols.bits; ++b) {
        // The two limits keep the products out of the slow subnormal range.
        const vfloat odds = hn::Exp(df, clamp(io.prior(stream * symbols.bits + b), splat(60)));
        const vfloat zero = splat(1) / (splat(1) + odds);
        for (int label = (1 << b) - 1; label >= 0; --label) {
            const vfloat so_far =
                hn::IfThenElseZero(probability[label] > splat(1e-10F), probability[label]);
            probability[2 * label + 1] = so_far * (odds * zero);
            probability[2 * label] = so_far * zero;
        }
    }
    soft_symbol out{czero(), hn::Zero(df)};
    for (int label = 0; label < symbols.size; ++label) {
        out.mean.re = hn::MulAdd(probability[label], splat(symbols.re[label]), out.mean.re);
        out.mean.im = hn::MulAdd(probability[label], splat(symbols.im[label]), out.mean.im);
    }
    for (int label = 0; label < symbols.size; ++label) {
        const vcomplex error{splat(symbols.re[label]) - out.mean.re,
                             splat(symbols.im[label]) - out.mean.im};
        out.variance =
            hn::MulAdd(probability[label], add_norm(hn::Zero(df), error), out.variance);
    }
    return out;
}

/// The Cholesky factor L of C, for whitening.
class whitener
{
public:
    whitener(const lane_io& io, const soft_symbol* soft, int size) : d_size(size)
    {
        for (int j = 0; j < size; ++j)
            for (int i = j; i < size; ++i) {
                vcomplex sum = czero();
                for (int k = i; k < size; ++k)
                    sum = add_inner(sum, scaled(io.r(j, k), soft[k].variance), io.r(i, k));
                const vfloat rounding = sum.re * splat(1e-6F);
                for (int k = 0; k < j; ++k)
                    sum = sub_product(sum, d_lower[i][k],
                                      {d_lower[j][k].re, hn::Neg(d_lower[j][k].im)});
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

void demap(lane_io& io, int stream, const constellation& symbols, vcomplex estimate,
           vfloat precision)
{
    vfloat metric[max_points];
    io.prior_costs(stream * symbols.bits, symbols.bits, metric);
    for (int label = 0; label < symbols.size; ++label) {
        const vcomplex error{estimate.re - splat(symbols.re[label]),
                             estimate.im - splat(symbols.im[label])};
        metric[label] = hn::MulAdd(precision, add_norm(hn::Zero(df), error), metric[label]);
    }
    io.set_llrs(stream * symbols.bits, symbols.bits, metric);
    io.set_label(stream, lane_io::arg_min(metric, symbols.size));
}

void detect_lanes(const search_task& task, lane_io& io)
{
    const int streams = task.block.levels;
    soft_symbol soft[max_levels];
    vcomplex residual[max_levels];
    for (int j = 0; j < streams; ++j) {
        soft[j] = j == 0 || task.priors ? expected_symbol(io, j, task.symbols) : soft[0];
        residual[j] = io.y(j);
        for (int i = 0; i <= j; ++i)
            residual[i] = sub_product(residual[i], io.r(i, j), soft[j].mean);
    }
    const whitener white(io, soft, streams);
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
        const vmask heard = gain > splat(1e-12F / task.symbols.peak_energy);
        const vcomplex step = keep_if(heard, scaled(matched, splat(1) / gain));
        const vfloat far = splat(1e4F * std::sqrt(task.symbols.peak_energy));
        const vcomplex estimate{soft[j].mean.re + clamp(step.re, far),
                                soft[j].mean.im + clamp(step.im, far)};
        // Single precision resolves 1 - g V down to about 60 dB.
        const vfloat unexplained =
            hn::Max(hn::NegMulAdd(gain, soft[j].variance, splat(1)), splat(1e-6F));
        demap(io, j, task.symbols, estimate, hn::IfThenElseZero(heard, gain / unexplained));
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
        vcomplex biased = czero();
        vfloat variance = splat(task.symbols.mean_energy);
        for (int level = 0; level < levels; ++level) {
            const vmask here = io.stream_on(level) == splat(static_cast<float>(stream));
            biased = {hn::IfThenElse(here, estimate[level].re, biased.re),
                      hn::IfThenElse(here, estimate[level].im, biased.im)};
            variance = hn::IfThenElse(here, error[level], variance);
        }
        const vfloat gain = splat(1) - variance * splat(1 / task.symbols.mean_energy);
        const vmask heard = gain > splat(1e-4F);
        const vcomplex unbiased = keep_if(heard, scaled(biased, splat(1) / gain));
        const vfloat far = splat(1e4F * std::sqrt(task.symbols.peak_energy));
        const vfloat least = splat(1e-12F * task.symbols.peak_energy);
        demap(io, stream, task.symbols, {clamp(unbiased.re, far), clamp(unbiased.im, far)},
              hn::IfThenElseZero(heard, gain / hn::Max(variance, least)));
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
