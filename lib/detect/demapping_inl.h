// SPDX-License-Identifier: GPL-3.0-or-later
// Between one stream's bits and its symbol, with a vector in each lane. Highway includes this
// once per instruction set.
#include <cmath>
#include <cstddef>
#include <type_traits>

#if defined(TURBOMIMO_DEMAPPING_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOMIMO_DEMAPPING_INL
#undef TURBOMIMO_DEMAPPING_INL
#else
#define TURBOMIMO_DEMAPPING_INL
#endif

#include "detect/lane_io_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

/// To five digits, for x within ±80.
HWY_INLINE vfloat quick_exp(vfloat x)
{
    const vfloat rounder =
        splat(0x1.8p23F + 127); // leaves a power of 2's exponent in its last bits
    const vfloat whole = hn::MulAdd(x, splat(1.442695041F), rounder);
    const vfloat rest = hn::NegMulAdd(whole - rounder, splat(0.6931471806F), x);
    vfloat sum = splat(0.04187564F); // Chebyshev's interpolation of exp() within ±ln(2) / 2
    for (const float factor : {0.16792143F, 0.49999372F, 0.99996229F, 1.0F})
        sum = hn::MulAdd(sum, rest, splat(factor));
    return sum * hn::BitCast(df, hn::ShiftLeft<23>(hn::BitCast(di, whole)));
}

/// A part of a label. Bits is that of an axis of a QAM, or 0 for any part.
template <int Bits>
struct sized_part {
    static constexpr int room = Bits ? 1 << Bits : max_points;

    int bits() const { return Bits ? Bits : part.bits; }
    int size() const { return 1 << bits(); }

    /// Calls visit(axis, values) for the axes that it decides.
    template <class Visit>
    HWY_INLINE void each_axis(Visit visit) const
    {
        if constexpr (Bits > 0)
            visit(own_axis, part.along[own_axis].data());
        else
            for (int axis = 0; axis < 2; ++axis)
                if (!part.along[axis].empty())
                    visit(axis, part.along[axis].data());
    }

    const label_part& part;
    int own_axis;
};

/// Calls visit(sized_part) for each part. The loops over the axes of 4 to 64 points are so
/// short that they must be unrolled.
template <class Visit>
HWY_INLINE void each_part(const constellation& symbols, Visit visit)
{
    const auto both_axes = [&](auto bits) HWY_ATTR {
        visit(sized_part<bits>{symbols.parts[0], 0});
        visit(sized_part<bits>{symbols.parts[1], 1});
    };
    switch (symbols.separable ? symbols.bits : 0) {
    case 2:
        return both_axes(std::integral_constant<int, 1>());
    case 4:
        return both_axes(std::integral_constant<int, 2>());
    case 6:
        return both_axes(std::integral_constant<int, 3>());
    default:
        for (const label_part& part : symbols.parts)
            visit(sized_part<0>{part, 0});
    }
}

/// The moments of a symbol's real part, and of its imaginary part.
struct soft_symbol {
    vfloat mean[2];
    vfloat variance[2];

    vcomplex complex_mean() const { return {mean[0], mean[1]}; }
    vfloat total_variance() const { return variance[0] + variance[1]; }

    /// Sets the axes that `part` decides, from a weight for each of its values, and their sum.
    template <int Bits>
    HWY_INLINE void set(sized_part<Bits> part, const vfloat* weight, vfloat total)
    {
        const vfloat share = splat(1) / total;
        part.each_axis([&](int axis, const float* values) HWY_ATTR {
            vfloat first = hn::Zero(df);
            vfloat second = hn::Zero(df);
            for (int i = 0; i < part.size(); ++i)
                first = hn::MulAdd(weight[i], splat(values[i]), first);
            first *= share;
            for (int i = 0; i < part.size(); ++i) {
                const vfloat error = splat(values[i]) - first;
                second = hn::MulAdd(weight[i] * error, error, second);
            }
            mean[axis] = first;
            variance[axis] = second * share;
        });
    }
};

/// The symbol whose bits are independent and have these LLRs, none of which is NaN.
inline soft_symbol expected_symbol(const constellation& symbols, const float (*llrs)[lanes])
{
    soft_symbol out{};
    each_part(symbols, [&](auto sized) HWY_ATTR {
        vfloat weight[sized.room];
        vfloat total = weight[0] = splat(1);
        for (int b = 0; b < sized.bits(); ++b) {
            // The two limits keep the products out of the slow subnormal range.
            const vfloat llr = load(llrs[sized.part.first_bit + b]);
            const vfloat odds = quick_exp(hn::Neg(hn::Min(hn::Abs(llr), splat(26))));
            const vmask positive = llr > hn::Zero(df);
            const vfloat zero = hn::IfThenElse(positive, odds, splat(1));
            const vfloat one = hn::IfThenElse(positive, splat(1), odds);
            total = hn::MulAdd(total, odds, total);
            for (int label = (1 << b) - 1; label >= 0; --label) {
                const vfloat so_far =
                    b < 2 ? weight[label] : hn::Max(weight[label], splat(1e-15F));
                weight[2 * label + 1] = so_far * one;
                weight[2 * label] = so_far * zero;
            }
        }
        out.set(sized, weight, total);
    });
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
    template <int Bits>
    HWY_INLINE void metrics(const lane_io& io, int stream, sized_part<Bits> sized,
                            vfloat* metric) const
    {
        io.prior_costs(io.first_bit(stream) + sized.part.first_bit, sized.bits(), metric);
        sized.each_axis([&](int axis, const float* values) HWY_ATTR {
            for (int i = 0; i < sized.size(); ++i) {
                const vfloat error = estimate[axis] - splat(values[i]);
                metric[i] = hn::MulAdd(precision[axis] * error, error, metric[i]);
            }
        });
    }
};

/// Sets the stream's max-log LLRs and its label.
inline void demap(lane_io& io, int stream, const observation& seen)
{
    vfloat label = hn::Zero(df);
    each_part(io.symbols(stream), [&](auto sized) HWY_ATTR {
        vfloat metric[sized.room];
        seen.metrics(io, stream, sized, metric);
        io.set_llrs(io.first_bit(stream) + sized.part.first_bit, sized.bits(), metric);
        if (io.wants_labels())
            label = hn::MulAdd(label, splat(static_cast<float>(sized.size())),
                               lane_io::arg_min(metric, sized.size()));
    });
    io.set_label(stream, label);
}

/// The stream's symbol, given the observation and the priors.
inline soft_symbol posterior_symbol(const lane_io& io, int stream, const observation& seen)
{
    soft_symbol out{};
    each_part(io.symbols(stream), [&](auto sized) HWY_ATTR {
        vfloat weight[sized.room];
        seen.metrics(io, stream, sized, weight);
        vfloat least = weight[0];
        for (int i = 1; i < sized.size(); ++i)
            least = hn::Min(least, weight[i]);
        vfloat total = hn::Zero(df);
        for (int i = 0; i < sized.size(); ++i) {
            weight[i] = quick_exp(hn::Max(least - weight[i], splat(-30)));
            total += weight[i];
        }
        out.set(sized, weight, total);
    });
    return out;
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
