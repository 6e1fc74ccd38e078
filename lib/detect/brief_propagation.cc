// SPDX-License-Identifier: GPL-3.0-or-later
// One undamped iteration of expectation propagation, with a circular Gaussian site for each
// stream. That takes about half the time of one on the real system, and at low code rates says
// as much.
//
// A Gaussian is kept as its precision, and as its mean times that: its "shift". Dividing two is
// then a subtraction.
#include "detect/search.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/brief_propagation.cc"
#include <hwy/foreach_target.h>

#include "detect/demapping_inl.h"
#include "detect/hermitian_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

/// Of a symbol's energy. A surer site would drown its cavity in rounding.
constexpr float least_variance = 1e-4F;

struct gaussian {
    vfloat precision;
    vcomplex shift;

    static HWY_INLINE gaussian with(vcomplex mean, vfloat variance)
    {
        const vfloat precision = splat(1) / variance;
        return {precision, scaled(mean, precision)};
    }

    HWY_INLINE gaussian over(const gaussian& other) const
    {
        return {precision - other.precision,
                {shift.re - other.shift.re, shift.im - other.shift.im}};
    }
};

/// Finds each stream's cavity: what y and the other streams' sites say of it. Streams is 0 if
/// their number is only known at run time.
template <int Streams>
class cavity_filter
{
public:
    cavity_filter(const lane_io& io, int streams) : d_streams(streams) { match(io); }

    /// The posterior's precision is L D L^H, and each row of L^-1 adds to its means and
    /// variances.
    HWY_NOINLINE void operator()(const gaussian* site, gaussian* cavity) const
    {
        vcomplex lower[size][size]; // what is left of the precision
        vcomplex inverse[size][size];
        vcomplex rest[size];
        vcomplex mean[size];
        vfloat variance[size];
        for (int i = 0; i < count(); ++i) {
            for (int j = 0; j <= i; ++j)
                lower[i][j] = d_gram[i][j];
            rest[i] = {d_matched[i].re + site[i].shift.re, d_matched[i].im + site[i].shift.im};
        }
        const int streams = count();
        HWY_UNROLL(4)
        for (int k = 0; k < streams; ++k) {
            const vfloat rounding = d_gram[k][k].re * splat(1e-6F);
            variance[k] = splat(1) / (hn::Max(lower[k][k].re, rounding) + site[k].precision);
            mean[k] = scaled(rest[k], variance[k]);
            for (int j = 0; j < k; ++j) {
                mean[j] = add_inner(mean[j], inverse[k][j], mean[k]);
                variance[j] =
                    hn::MulAdd(add_norm(hn::Zero(df), inverse[k][j]), variance[k], variance[j]);
            }
            for (int i = k + 1; i < count(); ++i) {
                const vcomplex factor = scaled(lower[i][k], variance[k]);
                for (int j = k + 1; j <= i; ++j)
                    lower[i][j] = sub_product(lower[i][j], factor, conjugate(lower[j][k]));
                for (int j = 0; j < k; ++j)
                    inverse[i][j] = sub_product(inverse[i][j], factor, inverse[k][j]);
                inverse[i][k] = scaled(factor, splat(-1));
                rest[i] = sub_product(rest[i], factor, rest[k]);
            }
        }
        for (int j = 0; j < count(); ++j)
            cavity[j] = gaussian::with(mean[j], variance[j]).over(site[j]);
    }

private:
    static constexpr int size = Streams ? Streams : max_levels;

    int count() const { return Streams ? Streams : d_streams; }

    /// R^H R and R^H y
    void match(const lane_io& io)
    {
        for (int i = 0; i < count(); ++i) {
            d_matched[i] = czero();
            for (int k = 0; k <= i; ++k)
                d_matched[i] = add_inner(d_matched[i], io.r(k, i), io.y(k));
            for (int j = 0; j <= i; ++j) {
                d_gram[i][j] = czero();
                for (int k = 0; k <= j; ++k)
                    d_gram[i][j] = add_inner(d_gram[i][j], io.r(k, i), io.r(k, j));
            }
        }
    }

    vcomplex d_gram[size][size]; ///< the lower triangle
    vcomplex d_matched[size];
    int d_streams;
};

/// The discrete side, for Bits on each axis. The way from a metric to a moment is one long
/// chain, so all axes take each step together.
template <int Bits>
class symbol_beliefs
{
public:
    symbol_beliefs(lane_io& io, int streams) : d_io(io), d_axes(2 * streams)
    {
        for (int axis = 0; axis < d_axes; ++axis)
            io.prior_costs(axis * Bits, Bits, d_cost[axis]);
    }

    /// Each stream's Gaussian with the moments of its prior, times its `cavity` if there is
    /// one.
    HWY_NOINLINE void fit(const gaussian* cavity, gaussian* out) const
    {
        const int axes = !cavity && d_io.alike() ? 2 : d_axes;
        vfloat weight[2 * max_levels][side];
        for (int axis = 0; axis < axes; ++axis) {
            vfloat metric[side];
            const vfloat least = metrics(axis, cavity, metric);
            for (int l = 0; l < side; ++l)
                weight[axis][l] = hn::Max(least - metric[l], splat(-30));
        }
        for (int axis = 0; axis < axes; ++axis)
            for (vfloat& each : weight[axis])
                each = quick_exp(each);
        vfloat mean[2 * max_levels];
        vfloat variance[2 * max_levels];
        for (int axis = 0; axis < axes; ++axis) {
            vfloat total = hn::Zero(df), first = total, second = total;
            for (int l = 0; l < side; ++l) {
                const vfloat part = weight[axis][l] * level(l);
                total += weight[axis][l];
                first += part;
                second = hn::MulAdd(part, level(l), second);
            }
            const vfloat share = splat(1) / total;
            mean[axis] = first * share;
            variance[axis] = hn::NegMulAdd(mean[axis], mean[axis], second * share);
        }
        const vfloat floor = splat(least_variance * d_io.symbols(0).mean_energy);
        for (int re = 0; re < d_axes; re += 2)
            out[re / 2] = re < axes ? gaussian::with({mean[re], mean[re + 1]},
                                                     variance[re] + variance[re + 1] + floor)
                                    : out[0];
    }

    void demap(const gaussian* cavity)
    {
        for (int axis = 0; axis < d_axes; ++axis) {
            vfloat metric[side];
            metrics(axis, cavity, metric);
            d_io.set_llrs(axis * Bits, Bits, metric);
        }
    }

private:
    static constexpr int side = 1 << Bits;

    /// A square QAM has the same on both axes.
    vfloat level(int label) const { return splat(d_levels[label]); }

    /// By label. Returns the least.
    HWY_INLINE vfloat metrics(int axis, const gaussian* cavity, vfloat* metric) const
    {
        vfloat precision = hn::Zero(df), pull = precision;
        if (cavity) {
            const gaussian& own = cavity[axis / 2];
            precision = hn::Max(own.precision, precision);
            pull = splat(2) * (axis % 2 ? own.shift.im : own.shift.re);
        }
        vfloat least = splat(infinity);
        for (int l = 0; l < side; ++l) {
            metric[l] =
                hn::MulAdd(hn::MulSub(precision, level(l), pull), level(l), d_cost[axis][l]);
            least = hn::Min(least, metric[l]);
        }
        return least;
    }

    vfloat d_cost[2 * max_levels][side];
    lane_io& d_io;
    const float* d_levels = d_io.symbols(0).levels(0).data();
    int d_axes;
};

template <int Bits, class Filter>
void propagate(lane_io& io, int streams, const Filter& filter)
{
    symbol_beliefs<Bits> beliefs(io, streams);
    gaussian site[max_levels], cavity[max_levels], target[max_levels];
    beliefs.fit(nullptr, site);
    filter(site, cavity);
    beliefs.fit(cavity, target);
    for (int j = 0; j < streams; ++j) { // a site with a negative variance is not taken
        const gaussian moved = target[j].over(cavity[j]);
        const vmask valid = moved.precision > target[j].precision * splat(1e-3F);
        site[j] = {hn::IfThenElse(valid, moved.precision, site[j].precision),
                   {hn::IfThenElse(valid, moved.shift.re, site[j].shift.re),
                    hn::IfThenElse(valid, moved.shift.im, site[j].shift.im)}};
    }
    filter(site, cavity);
    beliefs.demap(cavity);
}

template <int Streams>
void detect_lanes(lane_io& io, int streams)
{
    using filter = cavity_filter<Streams>;
    constexpr decltype(&propagate<1, filter>) by_axis_bits[] = {
        propagate<1, filter>, propagate<2, filter>, propagate<3, filter>, propagate<4, filter>};
    by_axis_bits[io.symbols(0).bits / 2 - 1](io, streams, filter(io, streams));
}

} // namespace

void brief_propagation_block(search_task& task)
{
    for (int first = 0; first < task.block.count; first += lanes) {
        lane_io io(task, first);
        (task.block.levels == 4 ? detect_lanes<4> : detect_lanes<0>)(io, task.block.levels);
        io.write(0);
    }
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(brief_propagation_block);

void brief_expectation_propagation(search_task& task)
{
    TURBOMIMO_DISPATCH(brief_propagation_block)(task);
}

} // namespace gr::turbomimo
#endif
