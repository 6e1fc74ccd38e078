// SPDX-License-Identifier: GPL-3.0-or-later
// The whole tree is walked, and each level gathers the likelihood of each of its labels. A cost
// is -log2 of a likelihood. No prior is ever added and taken off again, so one of any size
// leaves the extrinsic LLRs exact.
#include "detect/log_map.h"

#include <cmath>
#include <complex>
#include <numeric>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/log_map.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

namespace hn = hwy::HWY_NAMESPACE;

using double_tag = hn::CappedTag<double, max_lanes>;
using vdouble = hn::Vec<double_tag>;
using wide = std::complex<double>;
constexpr double_tag dd;
constexpr int lanes = static_cast<int>(hn::MaxLanes(dd));

constexpr int max_side = 1 << max_symbol_bits / 2;
constexpr double ln_2 = 0.6931471805599453;
constexpr double certain_cost = 1e100; ///< above any channel's, and far from overflow
constexpr double impossible_cost = 1e200;

HWY_INLINE vdouble splat(double value) { return hn::Set(dd, value); }

/// A register's worth of memory.
struct cell {
    double lane[lanes];

    HWY_INLINE vdouble get() const { return hn::LoadU(dd, lane); }
    HWY_INLINE void set(vdouble value) { hn::StoreU(value, dd, lane); }
};

/// 2^-cost for a cost of 0 or more, within 6e-5 of itself. Highway's Exp would spend
/// most of its time on digits that no LLR shows.
HWY_INLINE vdouble likelihood_of(vdouble cost)
{
    const hn::RebindToSigned<double_tag> integers;
    const vdouble x = hn::Min(cost, splat(500));
    // Adding 1.5 * 2^52 rounds to an integer, and leaves that in the lowest bits.
    const vdouble rounder = splat(0x1.8p52 + 1023); // with the exponent's bias
    const vdouble rounded = rounder - x;
    const vdouble f = (rounder - rounded) - x; // from -1/2 to 1/2
    vdouble series = splat(ln_2 * ln_2 * ln_2 * ln_2 / 24);
    series = hn::MulAdd(series, f, splat(ln_2 * ln_2 * ln_2 / 6));
    series = hn::MulAdd(series, f, splat(ln_2 * ln_2 / 2));
    series = hn::MulAdd(series, f, splat(ln_2));
    series = hn::MulAdd(series, f, splat(1));
    return series * hn::BitCast(dd, hn::ShiftLeft<52>(hn::BitCast(integers, rounded)));
}

/// A sum of likelihoods, weight * 2^-cost. The cost is that of its largest term, so the weight
/// lies between 1 and the number of terms at any SNR.
struct likelihood {
    vdouble cost;
    vdouble weight;
};

HWY_INLINE likelihood nothing() { return {splat(impossible_cost), hn::Zero(dd)}; }

HWY_INLINE likelihood sum(const likelihood& a, const likelihood& b)
{
    const auto b_leads = b.cost < a.cost;
    return {hn::Min(a.cost, b.cost), hn::MulAdd(hn::IfThenElse(b_leads, a.weight, b.weight),
                                                likelihood_of(hn::Abs(a.cost - b.cost)),
                                                hn::IfThenElse(b_leads, b.weight, a.weight))};
}

template <int Count>
HWY_INLINE likelihood sum_of(const vdouble (&costs)[Count])
{
    likelihood total{costs[0], hn::Zero(dd)};
    for (int i = 1; i < Count; ++i)
        total.cost = hn::Min(total.cost, costs[i]);
    for (int i = 0; i < Count; ++i)
        total.weight += likelihood_of(costs[i] - total.cost);
    return total;
}

/// One value of a run of bits.
struct choice {
    cell prior;        ///< its cost
    cell cost, weight; ///< of all hypotheses that have it, with every prior but that one

    HWY_INLINE likelihood gathered() const { return {cost.get(), weight.get()}; }
    HWY_INLINE void keep(const likelihood& total)
    {
        cost.set(total.cost);
        weight.set(total.weight);
    }
};

/// Bits that are chosen together: a stream's label, or on the last level a part of it.
struct bit_run {
    int stream;
    int first_bit; ///< in the label
    int bits;
    std::vector<choice> choices;
};

/// The levels on each axis of a square QAM, or 0 for other points.
int side_of(const constellation& symbols)
{
    return symbols.separable && symbols.bits > 1 ? 1 << symbols.bits / 2 : 0;
}

/// What the levels above leave of y.
struct residual {
    vdouble re[max_levels];
    vdouble im[max_levels];
};

class full_tree
{
public:
    explicit full_tree(search_task& task) : d_task(task), d_levels(task.block.levels)
    {
        // The last level of a square QAM costs its two sides, not their product.
        const auto side = [&](int stream) { return side_of(task.symbols[stream]); };
        std::iota(d_stream, d_stream + d_levels, 0);
        std::swap(d_stream[0],
                  *std::max_element(d_stream, d_stream + d_levels,
                                    [&](int a, int b) { return side(a) < side(b); }));
        const auto add_run = [&](int level, int first_bit, int bits) {
            d_runs.push_back(
                {d_stream[level], first_bit, bits, std::vector<choice>(1U << bits)});
        };
        for (int level = d_levels - 1; level > 0; --level)
            add_run(level, 0, symbols_on(level).bits);
        for (const label_part& part : symbols_on(0).parts)
            if (part.bits > 0)
                add_run(0, part.first_bit, part.bits);
    }

    /// Solves a register of vectors, from `first` on.
    void run(const unreduced_block& given, int first)
    {
        d_first = first;
        d_count = std::min(lanes, d_task.block.count - first);
        for (int lane = 0; lane < lanes; ++lane)
            triangularise(given, lane);
        for (bit_run& run : d_runs)
            start(run);
        residual y;
        for (int level = 0; level < d_levels; ++level) {
            y.re[level] = d_re[level][d_levels].get();
            y.im[level] = d_im[level][d_levels].get();
        }
        walk<max_side>(y);
        for (int lane = 0; lane < d_count; ++lane) {
            std::fill_n(d_task.labels[first + lane], d_levels, 0);
            d_task.finish(first + lane, 0, false);
        }
        for (const bit_run& run : d_runs) {
            write_llrs(run);
            write_map_bits(run);
        }
    }

private:
    const constellation& symbols_on(int level) const { return d_task.symbols[d_stream[level]]; }
    bool in_use(int lane) const { return lane < d_count && !d_task.erased(d_first + lane); }

    /// Where a bit of a run is in the task's priors and LLRs.
    int offset(const bit_run& run, int lane, int bit) const
    {
        return (d_first + lane) * d_task.vector_bits() + d_task.symbols.first_bit(run.stream) +
               run.first_bit + bit;
    }

    /// Modified Gram-Schmidt on [H y], which stays right when H is singular.
    void triangularise(const unreduced_block& given, int lane)
    {
        const int rx = in_use(lane) ? given.rx : 0;
        d_columns.resize(static_cast<size_t>(d_levels + 1) * rx);
        const auto column = [&](int j) { return d_columns.data() + j * rx; };
        for (int i = 0, at = d_first + lane; i < rx; ++i) {
            const double scale = given.scale[at] / std::sqrt(ln_2);
            for (int j = 0; j < d_levels; ++j)
                column(j)[i] = scale * wide(given.channel[at][i * d_levels + d_stream[j]]);
            column(d_levels)[i] = scale * wide(given.y[at * rx + i]);
        }
        for (int j = 0; j < d_levels; ++j) {
            wide* q = column(j);
            double energy = 0;
            for (int i = 0; i < rx; ++i)
                energy += std::norm(q[i]);
            const double inverse = energy > 1e-200 ? 1 / std::sqrt(energy) : 0;
            for (int i = 0; i < rx; ++i)
                q[i] *= inverse;
            d_re[j][j].lane[lane] = energy * inverse;
            for (int k = j + 1; k <= d_levels; ++k) {
                wide overlap = 0;
                for (int i = 0; i < rx; ++i)
                    overlap += std::conj(q[i]) * column(k)[i];
                for (int i = 0; i < rx; ++i)
                    column(k)[i] -= overlap * q[i];
                d_re[j][k].lane[lane] = overlap.real();
                d_im[j][k].lane[lane] = overlap.imag();
            }
        }
    }

    /// What a run's priors charge for `value`, leaving out one bit or none.
    HWY_INLINE vdouble prior_cost(const bit_run& run, size_t value, int without = -1) const
    {
        const auto* costs = d_bit_cost + d_task.symbols.first_bit(run.stream) + run.first_bit;
        vdouble cost = hn::Zero(dd);
        for (int b = 0; b < run.bits; ++b)
            if (b != without)
                cost += costs[b][(value >> (run.bits - 1 - b)) & 1].get();
        return cost;
    }

    /// The likelier value of a bit costs nothing, and a prior of NaN says nothing.
    void start(bit_run& run)
    {
        for (int b = 0; b < run.bits; ++b)
            for (int lane = 0; lane < lanes; ++lane) {
                const int at = offset(run, lane, b);
                const double llr = d_task.priors && in_use(lane) ? d_task.priors[at] / ln_2 : 0;
                cell* costs = d_bit_cost[at % d_task.vector_bits()];
                costs[0].lane[lane] = llr > 0 ? std::min(llr, certain_cost) : 0;
                costs[1].lane[lane] = llr < 0 ? std::min(-llr, certain_cost) : 0;
            }
        for (size_t value = 0; value < run.choices.size(); ++value) {
            run.choices[value].prior.set(prior_cost(run, value));
            run.choices[value].keep(nothing());
        }
    }

    /// Finds the last level's side among the powers of 2, for loops that the compiler unrolls.
    template <int Side>
    void walk(const residual& y)
    {
        if constexpr (Side > 0) {
            if (side_of(symbols_on(0)) != Side)
                return walk < Side == 2 ? 0 : Side / 2 > (y);
            for (int axis = 0; axis < 2; ++axis)
                for (int i = 0; i < Side; ++i)
                    d_heard[axis][i].set(d_re[0][0].get() *
                                         splat(symbols_on(0).levels(axis)[i]));
        }
        subtree<Side>(d_levels - 1, y, hn::Zero(dd));
    }

    /// The sum over all that hangs from a node whose path costs `above`, less that cost.
    /// `Side` is that of the last level's square QAM, or 0.
    template <int Side>
    HWY_INLINE likelihood subtree(int level, const residual& y, const vdouble& above)
    {
        if (level > 0)
            return branches<Side>(level, y, above);
        if constexpr (Side > 0)
            return square_leaves<Side>(y, above);
        else
            return leaves(y, above);
    }

    template <int Side>
    HWY_NOINLINE likelihood branches(int level, const residual& y, const vdouble& above)
    {
        const constellation& symbols = symbols_on(level);
        choice* choices = d_runs[d_levels - 1 - level].choices.data();
        likelihood total = nothing();
        residual rest;
        for (int label = 0; label < symbols.size; ++label) {
            const vdouble re = splat(symbols.re[label]);
            const vdouble im = splat(symbols.im[label]);
            for (int i = 0; i < level; ++i) {
                const vdouble r_re = d_re[i][level].get();
                const vdouble r_im = d_im[i][level].get();
                rest.re[i] = hn::MulAdd(r_im, im, hn::NegMulAdd(r_re, re, y.re[i]));
                rest.im[i] = hn::NegMulAdd(r_im, re, hn::NegMulAdd(r_re, im, y.im[i]));
            }
            choice& own = choices[label];
            const vdouble distance = distance_on(level, y, label);
            const vdouble step = distance + own.prior.get();
            const likelihood below = subtree<Side>(level - 1, rest, above + step);
            own.keep(sum(own.gathered(), {above + distance + below.cost, below.weight}));
            total = sum(total, {step + below.cost, below.weight});
        }
        return total;
    }

    HWY_INLINE vdouble distance_on(int level, const residual& y, int label) const
    {
        const vdouble gain = d_re[level][level].get();
        const vdouble re = hn::NegMulAdd(gain, splat(symbols_on(level).re[label]), y.re[level]);
        const vdouble im = hn::NegMulAdd(gain, splat(symbols_on(level).im[label]), y.im[level]);
        return hn::MulAdd(re, re, im * im);
    }

    HWY_INLINE likelihood leaves(const residual& y, const vdouble& above)
    {
        likelihood total = nothing();
        int label = 0;
        for (choice& own : d_runs.back().choices) {
            const vdouble distance = distance_on(0, y, label++);
            own.keep(sum(own.gathered(), {above + distance, splat(1)}));
            total = sum(total, {distance + own.prior.get(), splat(1)});
        }
        return total;
    }

    /// R's diagonal is real, so the sum over a square QAM is a product of one for each axis.
    template <int Side>
    HWY_INLINE likelihood square_leaves(const residual& y, const vdouble& above)
    {
        choice* const choices[2] = {d_runs[d_levels - 1].choices.data(),
                                    d_runs[d_levels].choices.data()};
        vdouble distance[2][Side];
        likelihood along[2];
        for (int axis = 0; axis < 2; ++axis) {
            vdouble cost[Side];
            for (int i = 0; i < Side; ++i) {
                const vdouble error = (axis ? y.im[0] : y.re[0]) - d_heard[axis][i].get();
                distance[axis][i] = error * error;
                cost[i] = hn::MulAdd(error, error, choices[axis][i].prior.get());
            }
            along[axis] = sum_of(cost);
        }
        for (int axis = 0; axis < 2; ++axis) {
            const likelihood other{above + along[1 - axis].cost, along[1 - axis].weight};
            for (int i = 0; i < Side; ++i) {
                choice& own = choices[axis][i];
                own.keep(sum(own.gathered(), {other.cost + distance[axis][i], other.weight}));
            }
        }
        return {along[0].cost + along[1].cost, along[0].weight * along[1].weight};
    }

    void write_llrs(const bit_run& run)
    {
        for (int b = 0; b < run.bits; ++b) {
            likelihood with[2] = {nothing(), nothing()};
            for (size_t value = 0; value < run.choices.size(); ++value) {
                const likelihood term = run.choices[value].gathered();
                likelihood& side = with[(value >> (run.bits - 1 - b)) & 1];
                side = sum(side, {term.cost + prior_cost(run, value, b), term.weight});
            }
            cell lead;
            cell odds;
            lead.set(with[0].cost - with[1].cost);
            odds.set(with[1].weight / with[0].weight);
            const double limit = d_task.llr_max;
            for (int lane = 0; lane < d_count; ++lane)
                d_task.extrinsic[offset(run, lane, b)] = static_cast<float>(std::clamp(
                    ln_2 * lead.lane[lane] + std::log(odds.lane[lane]), -limit, limit));
        }
    }

    void write_map_bits(const bit_run& run)
    {
        const int shift = d_task.symbols[run.stream].bits - run.first_bit - run.bits;
        for (int lane = 0; d_task.wants_labels && lane < d_count; ++lane) {
            const auto best =
                std::min_element(run.choices.begin(), run.choices.end(),
                                 [lane](const choice& a, const choice& b) {
                                     return a.cost.lane[lane] + a.prior.lane[lane] <
                                            b.cost.lane[lane] + b.prior.lane[lane];
                                 });
            d_task.labels[d_first + lane][run.stream] |= (best - run.choices.begin()) << shift;
        }
    }

    search_task& d_task;
    int d_levels;
    int d_first = 0;
    int d_count = 0;
    int d_stream[max_levels] = {};           ///< on each level
    std::vector<bit_run> d_runs;             ///< from the root down
    std::vector<wide> d_columns;             ///< of [H y]
    cell d_re[max_levels][max_levels + 1]{}; ///< [R Qᴴy]
    cell d_im[max_levels][max_levels + 1]{};
    cell d_heard[2][max_side]{}; ///< a square last level's values on each axis, times its gain
    cell d_bit_cost[max_log_map_bits][2]{}; ///< of a 0 and of a 1
};

} // namespace

void log_map_block(search_task& task, const unreduced_block& given)
{
    full_tree tree(task);
    for (int first = 0; first < task.block.count; first += lanes)
        tree.run(given, first);
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(log_map_block);

void log_map(search_task& task, const unreduced_block& given)
{
    TURBOMIMO_DISPATCH(log_map_block)(task, given);
}

} // namespace gr::turbomimo
#endif
