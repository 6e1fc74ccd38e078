// SPDX-License-Identifier: GPL-3.0-or-later
// The search trees of a register of vectors, for one separable constellation. R's diagonal is
// real, so each level splits into two axes. Axis 2 * level + 1 is the real part and the one
// below it the imaginary part, which is their order in packed labels. Highway includes this
// once per instruction set.
#include <algorithm>

#if defined(TURBOMIMO_AXIS_TREE_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOMIMO_AXIS_TREE_INL
#undef TURBOMIMO_AXIS_TREE_INL
#else
#define TURBOMIMO_AXIS_TREE_INL
#endif

#include "detect/axis_search.h"
#include "detect/node_list_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

/// The two ways to read a row that has an entry for each vector.
struct each_vector {
    HWY_INLINE vfloat operator()(const float* row) const { return load(row); }
};

struct one_vector {
    int lane;

    HWY_INLINE vfloat operator()(const float* row) const { return splat(row[lane]); }
};

template <int AxisBits>
class axis_tree
{
public:
    static constexpr int side = 1 << AxisBits;
    static constexpr int symbol_bits = 2 * AxisBits;
    static constexpr int max_axes = std::min(2 * max_levels, max_packed_bits / AxisBits);

    axis_tree(search_task& task, int first)
        : levels(task.block.levels), count(std::min(lanes, task.block.count - first)),
          d_task(task), d_block(task.block), d_first(first)
    {
        read_priors();
        for (int part = 0; part < 2; ++part)
            std::copy_n(task.symbols[0].levels(1 - part).data(), side, d_value[part]);
        for (int axis = 0; axis < 2 * levels; ++axis)
            lay_out(axis);
    }

    int bits() const { return levels * symbol_bits; }

    static HWY_INLINE vint placed(int axis, int label)
    {
        return hn::Set(di,
                       static_cast<int32_t>(static_cast<uint32_t>(label) << axis * AxisBits));
    }

    /// y on `level`, less what the symbols on the levels above contribute.
    template <class Read>
    HWY_INLINE vcomplex centre(Read read, int level, vint labels) const
    {
        vcomplex rest{read(d_block.y_re[level] + d_first), read(d_block.y_im[level] + d_first)};
        for (int i = levels - 1; i > level; --i) {
            const vint label = hn::ShiftRightSame(labels, i * symbol_bits);
            rest = sub_product(rest,
                               {read(d_block.r_re[level][i] + d_first),
                                read(d_block.r_im[level][i] + d_first)},
                               {lookup(d_value[1], side, hn::ShiftRight<AxisBits>(label)),
                                lookup(d_value[0], side, label)});
        }
        return rest;
    }

    /// What a label on an axis adds to the metric.
    template <class Read>
    HWY_INLINE vfloat increment(Read read, int axis, int label, vfloat centre) const
    {
        const vfloat error = centre - read(d_position[axis][label]);
        return hn::MulAdd(error, error, read(d_cost[axis][label]));
    }

    /// Lowers `least`, the least metric with each label of axes 0 and 1, by the leaves of these
    /// parents. Returns the metric of each one's best leaf.
    template <class Read>
    HWY_INLINE vfloat slice_last_level(Read read, vfloat spent, vcomplex at,
                                       vfloat (*least)[side]) const
    {
        vfloat metric[2][side];
        vfloat nearest[2];
        for (int axis = 0; axis < 2; ++axis)
            for (int label = 0; label < side; ++label) {
                const vfloat step = increment(read, axis, label, axis ? at.re : at.im);
                metric[axis][label] = step;
                nearest[axis] = label ? hn::Min(nearest[axis], step) : step;
            }
        const vfloat rest[2] = {spent + nearest[1], spent + nearest[0]};
        for (int axis = 0; axis < 2; ++axis)
            for (int label = 0; label < side; ++label)
                least[axis][label] =
                    hn::Min(least[axis][label], rest[axis] + metric[axis][label]);
        return rest[0] + nearest[0];
    }

    /// The least of an axis's metrics among the labels whose bit at `place` has this value.
    static HWY_INLINE vfloat least_with(const vfloat* metric, int place, int value)
    {
        vfloat least = metric[value << place];
        for (int label = (value << place) + 1; label < side; ++label)
            if (((label >> place) & 1) == value)
                least = hn::Min(least, metric[label]);
        return least;
    }

    /// A node survives if a leaf below it could lower one of the best metrics, within the reach
    /// that clipping leaves. On an axis that the node has not fixed, that leaf has its label's
    /// cost still to pay, so the cost comes off the bound.
    void derive_bounds()
    {
        const vfloat map = load(map_metric);
        const vfloat llr_max = splat(d_task.llr_max);
        vfloat open = map;
        store(open, open_bound[0]);
        for (int axis = 0; axis < 2 * levels; ++axis) {
            vfloat by_value[AxisBits][2];
            for (int place = 0; place < AxisBits; ++place) {
                const int k = axis * AxisBits + place;
                const vfloat reach[2] = {llr_max + load(d_prior[k]),
                                         llr_max - load(d_prior[k])};
                for (int value = 0; value < 2; ++value)
                    by_value[place][value] = hn::Min(load(best[value][k]),
                                                     map + hn::Max(hn::Zero(df), reach[value]));
            }
            for (int label = 0; label < side; ++label) {
                vfloat bound = by_value[0][label & 1];
                for (int place = 1; place < AxisBits; ++place)
                    bound = hn::Max(bound, by_value[place][(label >> place) & 1]);
                store(bound, label_bound[axis][label]);
                open = hn::Max(open, bound - load(d_cost[axis][label]));
            }
            store(open, open_bound[axis + 1]);
        }
    }

    void write(vfloat llr_max)
    {
        HWY_ALIGN float llr[max_packed_bits][lanes];
        for (int k = 0; k < bits(); ++k)
            store(clamp(load(best[0][k]) - load(best[1][k]) - load(d_prior[k]), llr_max),
                  llr[k]);
        for (int lane = 0; lane < count; ++lane)
            for (int level = 0; level < levels; ++level) {
                float* out = d_task.extrinsic + d_task.offset(d_first + lane, level);
                for (int b = 0; b < symbol_bits; ++b)
                    out[b] = llr[(level + 1) * symbol_bits - 1 - b][lane];
                d_task.labels[d_first + lane][d_task.stream(d_first + lane, level)] =
                    (map_labels[lane] >> level * symbol_bits) & (side * side - 1);
            }
    }

    const int levels;
    const int count; ///< of vectors

    // The last index is the vector, and bits go by their place in packed labels.
    HWY_ALIGN float best[2][max_packed_bits][lanes]; ///< the least metric with each bit value
    HWY_ALIGN float map_metric[lanes];
    HWY_ALIGN int32_t map_labels[lanes];
    /// The metric that a leaf with this label must beat, to matter to the label's bits.
    HWY_ALIGN float label_bound[max_axes][side][lanes];
    /// By the number of axes still open: the most that a node may have spent, to matter to
    /// their bits.
    HWY_ALIGN float open_bound[max_axes + 1][lanes];

private:
    void read_priors()
    {
        for (int k = 0; k < bits(); ++k)
            store(hn::Zero(df), d_prior[k]);
        if (!d_task.priors)
            return;
        for (int lane = 0; lane < count; ++lane)
            for (int level = 0; level < levels; ++level) {
                const float* given = d_task.priors + d_task.offset(d_first + lane, level);
                for (int b = 0; b < symbol_bits; ++b)
                    d_prior[(level + 1) * symbol_bits - 1 - b][lane] = given[b];
            }
        const vfloat limit = load(d_block.prior_limit + d_first);
        for (int k = 0; k < bits(); ++k) {
            const vfloat value = load(d_prior[k]);
            store(clamp(hn::IfThenZeroElse(hn::IsNaN(value), value), limit), d_prior[k]);
        }
    }

    void lay_out(int axis)
    {
        const constellation& symbols = d_task.symbols[0];
        const float ridge = d_block.regularised ? 1 / symbols.mean_energy : 0;
        const vfloat diagonal = load(d_block.r_re[axis / 2][axis / 2] + d_first);
        vfloat total[side];
        vfloat least = splat(infinity);
        for (int label = 0; label < side; ++label) {
            const float value = d_value[axis % 2][label];
            store(diagonal * splat(value), d_position[axis][label]);
            total[label] = splat((symbols.peak_energy / 2 - value * value) * ridge);
            for (int place = 0; place < AxisBits; ++place) {
                const vfloat llr = load(d_prior[axis * AxisBits + place]);
                total[label] +=
                    hn::Max(hn::Zero(df), (label >> place) & 1 ? hn::Neg(llr) : llr);
            }
            least = hn::Min(least, total[label]);
        }
        for (int label = 0; label < side; ++label)
            store(total[label] - least, d_cost[axis][label]);
    }

    HWY_ALIGN float d_prior[max_packed_bits][lanes];
    /// Priors and regularisation, less the least on the axis. Every leaf pays that much, and
    /// leaving it out lets it prune before it is paid.
    HWY_ALIGN float d_cost[max_axes][side][lanes];
    HWY_ALIGN float d_position[max_axes][side][lanes];
    HWY_ALIGN float d_value[2][std::max(side, lanes)] = {}; ///< by axis % 2, then by label
    search_task& d_task;
    const triangular_block& d_block;
    int d_first;
};

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
