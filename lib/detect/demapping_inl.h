// SPDX-License-Identifier: GPL-3.0-or-later
// Between one stream's bits and its symbol, with a vector in each lane. Highway includes this
// once per instruction set.
#include <cmath>
#include <cstddef>

#if defined(TURBOMIMO_DEMAPPING_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOMIMO_DEMAPPING_INL
#undef TURBOMIMO_DEMAPPING_INL
#else
#define TURBOMIMO_DEMAPPING_INL
#endif

#include "detect/lane_io_inl.h"
#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

/// The moments of a symbol's real part, and of its imaginary part.
struct soft_symbol {
    vfloat mean[2];
    vfloat variance[2];

    vcomplex complex_mean() const { return {mean[0], mean[1]}; }
    vfloat total_variance() const { return variance[0] + variance[1]; }

    /// Sets the axes that `part` decides, from the probability of each of its values.
    HWY_INLINE void set(const label_part& part, const vfloat* probability)
    {
        for (int axis = 0; axis < 2; ++axis) {
            const std::vector<float>& values = part.along[axis];
            if (values.empty())
                continue;
            vfloat first = hn::Zero(df);
            vfloat second = hn::Zero(df);
            for (int i = 0; i < part.size(); ++i)
                first = hn::MulAdd(probability[i], splat(values[i]), first);
            for (int i = 0; i < part.size(); ++i) {
                const vfloat error = splat(values[i]) - first;
                second = hn::MulAdd(probability[i] * error, error, second);
            }
            mean[axis] = first;
            variance[axis] = second;
        }
    }
};

/// The symbol whose bits are independent and have these LLRs, none of which is NaN.
inline soft_symbol expected_symbol(const constellation& symbols, const float (*llrs)[lanes])
{
    soft_symbol out{};
    for (const label_part& part : symbols.parts) {
        vfloat probability[max_points];
        probability[0] = splat(1);
        for (int b = 0; b < part.bits; ++b) {
            // The two limits keep the products out of the slow subnormal range.
            const vfloat odds = hn::Exp(df, clamp(load(llrs[part.first_bit + b]), splat(40)));
            const vfloat zero = splat(1) / (splat(1) + odds);
            for (int label = (1 << b) - 1; label >= 0; --label) {
                const vfloat so_far =
                    hn::IfThenElseZero(probability[label] > splat(1e-10F), probability[label]);
                probability[2 * label + 1] = so_far * (odds * zero);
                probability[2 * label] = so_far * zero;
            }
        }
        out.set(part, probability);
    }
    return out;
}

/// A stream as a filter leaves it. A symbol costs precision * (estimate - symbol)² on each
/// axis.
struct observation {
    vfloat estimate[2];
    vfloat precision[2];

    /// Sets an axis from the filter of mmse_pic.cc: the stream's assumed mean and variance, its
    /// gain g, and the matched residual.
    HWY_INLINE void set(int axis, const constellation& symbols, vfloat mean, vfloat variance,
                        vfloat gain, vfloat matched)
    {
        const vmask finite = gain + hn::Abs(matched) < splat(infinity);
        const vmask heard = hn::And(finite, gain > splat(1e-12F / symbols.peak_energy));
        const vfloat far = splat(1e4F * std::sqrt(symbols.peak_energy));
        estimate[axis] = mean + clamp(hn::IfThenElseZero(heard, matched / gain), far);
        // Single precision resolves 1 - g V down to about 60 dB.
        const vfloat unexplained =
            hn::Max(hn::NegMulAdd(gain, variance, splat(1)), splat(1e-6F));
        precision[axis] = hn::IfThenElseZero(
            heard, hn::Min(gain / unexplained, splat(1e28F / symbols.peak_energy)));
    }

    /// That cost and the prior cost, for each value of a part of the stream's label.
    HWY_INLINE void metrics(const lane_io& io, int stream, const label_part& part,
                            vfloat* metric) const
    {
        io.prior_costs(io.first_bit(stream) + part.first_bit, part.bits, metric);
        for (int axis = 0; axis < 2; ++axis) {
            const float* values = part.along[axis].data();
            const size_t count = part.along[axis].size();
            for (size_t i = 0; i < count; ++i) {
                const vfloat error = estimate[axis] - splat(values[i]);
                metric[i] = hn::MulAdd(precision[axis] * error, error, metric[i]);
            }
        }
    }
};

/// Sets the stream's max-log LLRs and its label.
inline void demap(lane_io& io, int stream, const observation& seen)
{
    vfloat label = hn::Zero(df);
    for (const label_part& part : io.symbols(stream).parts) {
        vfloat metric[max_points];
        seen.metrics(io, stream, part, metric);
        io.set_llrs(io.first_bit(stream) + part.first_bit, part.bits, metric);
        if (io.wants_labels())
            label = hn::MulAdd(label, splat(static_cast<float>(part.size())),
                               lane_io::arg_min(metric, part.size()));
    }
    io.set_label(stream, label);
}

/// The stream's symbol, given the observation and the priors.
inline soft_symbol posterior_symbol(const lane_io& io, int stream, const observation& seen)
{
    soft_symbol out{};
    for (const label_part& part : io.symbols(stream).parts) {
        vfloat weight[max_points];
        seen.metrics(io, stream, part, weight);
        vfloat least = splat(infinity);
        for (int i = 0; i < part.size(); ++i)
            least = hn::Min(least, weight[i]);
        vfloat sum = hn::Zero(df);
        for (int i = 0; i < part.size(); ++i) {
            weight[i] = hn::Exp(df, hn::Max(least - weight[i], splat(-30)));
            sum += weight[i];
        }
        const vfloat share = splat(1) / sum;
        for (int i = 0; i < part.size(); ++i)
            weight[i] *= share;
        out.set(part, weight);
    }
    return out;
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
