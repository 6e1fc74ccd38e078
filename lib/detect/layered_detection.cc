// SPDX-License-Identifier: GPL-3.0-or-later
// A layered orthogonal lattice detector (LORD) with priors, a vector in each lane. Each stream
// in turn is the root. For each of its symbols that may matter, the other streams are sliced
// one after the other, and the root's LLRs come from the metrics of those candidates. The best
// candidate of all roots counts for every stream, which recovers nearly all that slicing loses.
//
// Levels are numbered from 0 on each axis. layer_plan.h has the metric.
#include "detect/search.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/layered_detection.cc"
#include <hwy/foreach_target.h>

#include "detect/lane_io_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

/// A root symbol is left out if it is this share of llr_max behind, with the other streams
/// taken for Gaussian. From 0.5 to 1.25, as many packets of 16- and 64-QAM are delivered.
constexpr float reach_share = 0.7F;
/// Centres and errors are in levels times this, and are rounded to whole numbers for slicing.
/// With 16 levels, the lines of a `slicer` then just fit a float exactly.
constexpr float fine = 4096;
/// An estimate further out than this many levels is an outlier, whose size says nothing more.
constexpr float farthest = 1000;

/// What is known of a layer's stream: slices an axis, given where the earlier layers put it.
///
/// weight (c - l)² + cost(l) is weight c² and a line in c, so the best level is that of the
/// lowest line. The lines are whole numbers, which carry their level in their last bits.
template <int Side>
class slicer
{
public:
    slicer(const vfloat* cost, vfloat weight)
    {
        const vfloat scale = splat(fine / 2) / weight;
        for (int l = 0; l < Side; ++l)
            d_line[l] =
                hn::MulAdd(hn::Round(hn::MulAdd(cost[l], scale, splat(fine / 2 * l * l))),
                           splat(Side), splat(l));
    }

    /// What `sum` is multiplied by, with the weight, to give the metric.
    static constexpr float unit = 2 / (fine * Side);

    /// Returns the error, and adds the cost to `sum`.
    HWY_INLINE vfloat operator()(vfloat centre, vfloat& sum) const
    {
        centre = hn::Round(centre);
        vfloat least = d_line[0];
        for (int l = 1; l < Side; ++l)
            least = hn::Min(least, hn::NegMulAdd(centre, splat(Side * l), d_line[l]));
        sum += hn::MulAdd(centre * splat(Side / (2 * fine)), centre, least);
        const vint level = hn::NearestInt(least) & hn::Set(di, Side - 1);
        return hn::NegMulAdd(hn::ConvertTo(df, level), splat(fine), centre);
    }

private:
    vfloat d_line[Side];
};

/// The same without priors, when rounding finds the level.
template <int Side>
class plain_slicer
{
public:
    plain_slicer(vfloat ridge, vfloat weight)
        : d_ridge(ridge / weight * splat(fine * fine)),
          d_unbias(splat(1 / fine) / hn::Max(splat(1) - ridge / weight, splat(1e-3F)))
    {
    }

    static constexpr float unit = 1 / (fine * fine);

    HWY_INLINE vfloat operator()(vfloat centre, vfloat& sum) const
    {
        centre -= splat(fine * edge);
        const vfloat level = clamp(hn::Floor(centre * d_unbias) + splat(0.5F), splat(edge));
        const vfloat error = hn::NegMulAdd(level, splat(fine), centre);
        sum = hn::NegMulAdd(d_ridge * level, level, hn::MulAdd(error, error, sum));
        return error;
    }

private:
    static constexpr float edge = (Side - 1) / 2.0F;
    vfloat d_ridge, d_unbias;
};

/// Bits is the number on an axis.
template <int Bits>
class layered_detector
{
public:
    layered_detector(lane_io& io, const layer_plan& plan, size_t tone, const search_task& task)
        : d_io(io), d_plan(plan), d_table(plan.table.data() + tone), d_streams(plan.streams),
          d_reach(std::max(reach_share * task.llr_max, 0.01F)),
          d_with_priors(task.priors != nullptr)
    {
    }

    void run()
    {
        d_ridge = row(layer_plan::ridge_row);
        for (int stream = 0; stream < d_streams; ++stream)
            read_stream(stream);
        d_winner = {splat(infinity), hn::Zero(df), czero()};
        for (int root = 0; root < d_streams; ++root) {
            d_root = root;
            rank_levels(0);
            rank_levels(1);
            // A batch stays in the nearest cache.
            for (int first = 0, all = choose_candidates(); first < all; first += batch)
                try_candidates(first, std::min(batch, all - first));
            sum_up_root();
        }
        write_llrs();
        d_io.write(0);
    }

private:
    static constexpr int side = 1 << Bits;
    static constexpr float edge = (side - 1) / 2.0F;
    static constexpr int batch = 32;

    /// The levels of one of the root's axes, each lane's most promising first.
    struct ranking {
        int count;        ///< that any lane needs
        vint label[side]; ///< the level's bits
        vfloat error[side];
        vfloat metric[side]; ///< its share of a candidate's
        vfloat behind[side]; ///< how far that is behind the first level's
        vfloat alone[side];  ///< the same without the dearest of its priors
        vfloat best[side];   ///< of the candidates that have it
    };

    vfloat row(size_t index) const { return load(d_table + index * d_plan.stride); }
    vcomplex pair(size_t index) const { return {row(index), row(index + 1)}; }
    int first_bit(int stream, int axis) const { return (2 * stream + axis) * Bits; }
    static vfloat squared(vfloat value) { return value * value; }

    void read_stream(int stream)
    {
        vcomplex sum = czero();
        for (int j = 0; j < d_streams; ++j)
            sum = sub_product(sum, pair(d_plan.filter_row(stream, j)), d_io.y(j));
        for (int axis = 0; axis < 2; ++axis) {
            d_estimate[stream][axis] =
                splat(edge) - clamp(axis ? sum.im : sum.re, splat(farthest));
            vfloat by_label[side];
            d_io.prior_costs(first_bit(stream, axis), Bits, by_label);
            for (int l = 0; l < side; ++l)
                d_cost[stream][axis][l] = hn::NegMulAdd(d_ridge, splat((l - edge) * (l - edge)),
                                                        by_label[l ^ l >> 1]);
        }
    }

    /// A bit's own prior is no part of its extrinsic LLR, so one prior never rules a level out.
    void rank_levels(int axis)
    {
        ranking& out = d_ranks[axis];
        const vfloat weight = row(d_plan.weight_row(d_root, 0));
        const vfloat estimate = d_estimate[d_root][axis];
        vfloat prior[Bits];
        for (int b = 0; b < Bits; ++b)
            prior[b] = d_io.prior(first_bit(d_root, axis) + b);
        const auto cost_of = [&](int b, bool one) HWY_ATTR {
            return hn::Max(hn::Zero(df), one ? hn::Neg(prior[b]) : prior[b]);
        };

        vfloat metric[side];
        vfloat least = splat(infinity);
        for (int l = 0; l < side; ++l) {
            const vfloat error = estimate - splat(l);
            metric[l] = hn::MulAdd(weight * error, error, d_cost[d_root][axis][l]);
            least = hn::Min(least, metric[l]);
        }
        // Floats that are not negative sort as integers, and have bits to spare for the level.
        vint keys[side];
        for (int l = 0; l < side; ++l) {
            vfloat dearest = hn::Zero(df);
            for (int b = 0; b < Bits; ++b)
                dearest = hn::Max(dearest, cost_of(b, (l ^ l >> 1) >> (Bits - 1 - b) & 1));
            const vfloat key = hn::IfThenZeroElse(
                metric[l] == least, hn::Max(metric[l] - least - dearest, splat(1e-3F)));
            keys[l] = hn::AndNot(hn::Set(di, side - 1), hn::BitCast(di, key)) | hn::Set(di, l);
        }

        for (out.count = 0; out.count < side; ++out.count) {
            const int rank = out.count;
            vint key = keys[rank];
            for (int k = rank + 1; k < side; ++k) {
                const vint other = keys[k];
                keys[k] = hn::Max(key, other);
                key = hn::Min(key, other);
            }
            const vint index = key & hn::Set(di, side - 1);
            out.alone[rank] = hn::BitCast(df, key ^ index);
            if (hn::AllFalse(df, out.alone[rank] < splat(d_reach)))
                break;
            const vfloat level = hn::ConvertTo(df, index);
            const vfloat error = estimate - level;
            vfloat sum =
                hn::MulSub(weight * error, error, d_ridge * squared(level - splat(edge)));
            out.label[rank] = index ^ hn::ShiftRight<1>(index);
            for (int b = 0; b < Bits; ++b)
                sum += hn::IfThenElse(is_one(out.label[rank], b), cost_of(b, true),
                                      cost_of(b, false));
            out.error[rank] = error * splat(fine);
            out.metric[rank] = sum;
            out.behind[rank] = sum - out.metric[0];
            out.best[rank] = splat(infinity);
        }
    }

    static vmask is_one(vint label, int bit)
    {
        return has_bit(label, hn::Set(di, 1 << (Bits - 1 - bit)));
    }

    vmask within_reach(int a, int b) const
    {
        const auto& [re, im] = d_ranks;
        return hn::Min(re.alone[a] + im.behind[b], re.behind[a] + im.alone[b]) < splat(d_reach);
    }

    int choose_candidates()
    {
        int count = 0;
        for (int a = 0; a < d_ranks[0].count; ++a)
            for (int b = 0; b < d_ranks[1].count; ++b) {
                d_candidates[count] = {static_cast<uint8_t>(a), static_cast<uint8_t>(b)};
                count += !hn::AllFalse(df, within_reach(a, b));
            }
        return count;
    }

    void try_candidates(int first, int count)
    {
        auto& [re, im] = d_ranks;
        for (int i = 0; i < count; ++i) {
            const auto [a, b] = d_candidates[first + i];
            d_error[i][0] = {re.error[a], im.error[b]};
            d_metric[i] = re.metric[a] + im.metric[b];
        }
        for (int layer = 1; layer < d_streams; ++layer) {
            const vfloat weight = row(d_plan.weight_row(d_root, layer));
            const vfloat stream = row(d_plan.stream_row(d_root, layer));
            vfloat start[2];
            vfloat cost[2][side];
            pick(stream, d_estimate, start, d_root);
            if (d_with_priors) {
                pick(stream, d_cost, cost[0], d_root);
                slice(layer, count, start, weight, slicer<side>(cost[0], weight),
                      slicer<side>(cost[1], weight));
            } else {
                const plain_slicer<side> both(d_ridge, weight);
                slice(layer, count, start, weight, both, both);
            }
        }
        for (int i = 0; i < count; ++i) {
            const auto [a, b] = d_candidates[first + i];
            re.best[a] = hn::Min(re.best[a], d_metric[i]);
            im.best[b] = hn::Min(im.best[b], d_metric[i]);
        }
    }

    /// Gives each lane the values of its own stream, which is not `other`.
    template <class Values>
    HWY_INLINE void pick(vfloat stream, const Values* by_stream, vfloat* out,
                         int other = -1) const
    {
        constexpr int size = sizeof(Values) / sizeof(vfloat);
        const int first = other == 0 ? 1 : 0;
        const auto of = [&](int s) { return reinterpret_cast<const vfloat*>(by_stream + s); };
        vfloat values[size];
        for (int i = 0; i < size; ++i)
            values[i] = of(first)[i];
        for (int s = first + 1; s < d_streams; ++s) {
            const vmask here = stream == splat(static_cast<float>(s));
            for (int i = 0; s != other && i < size; ++i)
                values[i] = hn::IfThenElse(here, of(s)[i], values[i]);
        }
        for (int i = 0; i < size; ++i)
            out[i] = values[i];
    }

    template <class Slicer>
    HWY_INLINE void slice(int layer, int count, const vfloat* start, vfloat weight,
                          const Slicer& re, const Slicer& im)
    {
        const vcomplex origin{start[0] * splat(fine), start[1] * splat(fine)};
        const vfloat unit = weight * splat(Slicer::unit);
        vcomplex pull[max_levels];
        for (int earlier = 0; earlier < layer; ++earlier)
            pull[earlier] = pair(d_plan.pull_row(d_root, layer, earlier));
        const auto each = [&](auto depth, auto keeps_errors) HWY_ATTR {
            for (int i = 0; i < count; ++i) {
                vcomplex centre = origin;
                for (int earlier = 0; earlier < depth; ++earlier)
                    centre = sub_product(centre, pull[earlier], d_error[i][earlier]);
                vfloat sum = hn::Zero(df);
                const vcomplex error{re(centre.re, sum), im(centre.im, sum)};
                if (keeps_errors)
                    d_error[i][depth] = error;
                d_metric[i] = hn::MulAdd(sum, unit, d_metric[i]);
            }
        };
        // The layers of up to four streams are worth unrolling.
        if (layer == 1)
            each(std::integral_constant<int, 1>(), std::true_type());
        else if (layer == 2)
            each(std::integral_constant<int, 2>(), std::true_type());
        else if (d_streams == 4)
            each(std::integral_constant<int, 3>(), std::false_type());
        else
            each(layer, std::true_type());
    }

    void sum_up_root()
    {
        vfloat least;
        vfloat error[2];
        for (int axis = 0; axis < 2; ++axis) {
            const ranking& levels = d_ranks[axis];
            vfloat(*by_bit)[2] = d_least + first_bit(d_root, axis);
            for (int b = 0; b < Bits; ++b)
                by_bit[b][0] = by_bit[b][1] = splat(infinity);
            least = splat(infinity);
            error[axis] = levels.error[0];
            for (int rank = 0; rank < levels.count; ++rank) {
                const vfloat metric = levels.best[rank];
                offer(levels.label[rank], metric, by_bit);
                error[axis] = hn::IfThenElse(metric < least, levels.error[rank], error[axis]);
                least = hn::Min(least, metric);
            }
        }
        const vmask better = least < d_winner.metric;
        d_winner = {hn::Min(least, d_winner.metric),
                    hn::IfThenElse(better, splat(static_cast<float>(d_root)), d_winner.root),
                    {hn::IfThenElse(better, error[0], d_winner.error.re),
                     hn::IfThenElse(better, error[1], d_winner.error.im)}};
    }

    static HWY_INLINE void offer(vint label, vfloat metric, vfloat (*by_bit)[2])
    {
        for (int b = 0; b < Bits; ++b) {
            const vmask one = is_one(label, b);
            vfloat* least = by_bit[b];
            least[0] = hn::IfThenElse(one, least[0], hn::Min(least[0], metric));
            least[1] = hn::IfThenElse(one, hn::Min(least[1], metric), least[1]);
        }
    }

    /// Slices the winner's layers again, which is cheaper than noting every candidate's levels.
    void write_llrs()
    {
        const auto own = [&](auto row_of) HWY_ATTR { // each lane's, under its winner's root
            vfloat value = row(row_of(0));
            for (int root = 1; root < d_streams; ++root)
                value = hn::IfThenElse(d_winner.root == splat(static_cast<float>(root)),
                                       row(row_of(root)), value);
            return value;
        };
        vcomplex error[max_levels];
        vfloat levels[max_levels][2];
        for (auto& each : levels)
            each[0] = each[1] = hn::Zero(df);
        for (int layer = 0; layer < d_streams; ++layer) {
            const vfloat stream = own([&](int root) { return d_plan.stream_row(root, layer); });
            vfloat start[2];
            pick(stream, d_estimate, start);
            vcomplex centre = scaled({start[0], start[1]}, splat(fine));
            for (int earlier = 0; earlier < layer; ++earlier) {
                const auto pull = [&](int part) HWY_ATTR {
                    return own(
                        [&](int root) { return d_plan.pull_row(root, layer, earlier) + part; });
                };
                centre = sub_product(centre, {pull(0), pull(1)}, error[earlier]);
            }
            error[layer] = d_winner.error;
            if (layer > 0) {
                const vfloat weight =
                    own([&](int root) { return d_plan.weight_row(root, layer); });
                vfloat cost[2][side];
                vfloat ignored = hn::Zero(df);
                pick(stream, d_cost, cost[0]);
                error[layer] = {slicer<side>(cost[0], weight)(centre.re, ignored),
                                slicer<side>(cost[1], weight)(centre.im, ignored)};
            }
            for (int s = 0; s < d_streams; ++s) {
                const vmask here = stream == splat(static_cast<float>(s));
                levels[s][0] = hn::IfThenElse(here, centre.re - error[layer].re, levels[s][0]);
                levels[s][1] = hn::IfThenElse(here, centre.im - error[layer].im, levels[s][1]);
            }
        }
        for (int stream = 0; stream < d_streams; ++stream)
            for (int axis = 0; axis < 2; ++axis) {
                const int first = first_bit(stream, axis);
                const vint level = hn::NearestInt(levels[stream][axis] * splat(1 / fine));
                offer(level ^ hn::ShiftRight<1>(level), d_winner.metric, d_least + first);
                for (int bit = first; bit < first + Bits; ++bit)
                    d_io.set_llr(bit, d_least[bit][0], d_least[bit][1]);
            }
    }

    struct {
        vfloat metric;
        vfloat root;
        vcomplex error; ///< of the root
    } d_winner;
    vfloat d_least[max_levels * 2 * Bits][2]; ///< for each value of each bit
    vfloat d_ridge;
    vfloat d_estimate[max_levels][2];
    vfloat d_cost[max_levels][2][side]; ///< of a level's priors, less its ridge
    ranking d_ranks[2];
    vcomplex d_error[batch][max_levels];
    vfloat d_metric[batch];
    std::pair<uint8_t, uint8_t> d_candidates[side * side]; ///< a rank on each axis
    lane_io& d_io;
    const layer_plan& d_plan;
    const float* d_table;
    int d_streams;
    int d_root = 0;
    float d_reach;
    bool d_with_priors;
};

template <int Bits>
void detect_lanes(search_task& task, const layer_plan& plan, size_t tone)
{
    for (int first = 0; first < task.block.count; first += lanes) {
        lane_io io(task, first);
        layered_detector<Bits>(io, plan, tone + first, task).run();
    }
}

} // namespace

void layered_block(search_task& task, const layer_plan& plan, size_t tone)
{
    constexpr decltype(&detect_lanes<1>) by_axis_bits[] = {detect_lanes<1>, detect_lanes<2>,
                                                           detect_lanes<3>, detect_lanes<4>};
    by_axis_bits[task.symbols[0].bits / 2 - 1](task, plan, tone);
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(layered_block);

void layered_detection(search_task& task, const layer_plan& plan, size_t tone)
{
    TURBOMIMO_DISPATCH(layered_block)(task, plan, tone);
}

} // namespace gr::turbomimo
#endif
