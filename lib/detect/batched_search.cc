// SPDX-License-Identifier: GPL-3.0-or-later
// The single tree search, rearranged for SIMD, for whatever axis_search.cc does not take. It is
// still depth first, best first, but it moves through the tree a batch of nodes at a time, so
// that it takes no branch per node.
//
// Its state is the least leaf metric seen for each value of each bit. A node survives if a leaf
// below it could lower one of those, within the reach that clipping leaves. For a bit that the
// node has not fixed yet, the leaf has that bit's prior cost still to pay, so the cost comes
// off the bound. That prunes far earlier than the paper's criterion once priors are strong.
#include "detect/axis_search.h"

#include <memory>

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/batched_search.cc"
#include <hwy/foreach_target.h>

#include "detect/node_list_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

constexpr int max_batch = 32; // of parents whose children are listed
constexpr int poll_interval = 1 << 16;

struct alignas(64) workspace {
    node_list open[max_levels];
    node_list batch;
    // A row of labels per level, each as long as the searcher's labels allow.
    float own_cost[max_levels * max_points]; ///< priors and regularisation
    float label_bound[max_levels * max_points];
    // By bit value, then by bit, starting with those of level 0.
    float best[2][max_vector_bits];
    float prior_cost[2][max_vector_bits];
    float reach[2][max_vector_bits]; ///< how far above the MAP metric a leaf still matters
    float bound[2][max_vector_bits];
    int32_t bit_in_word[max_words][max_vector_bits];
    float prior[max_vector_bits];
    float scratch[max_vector_bits];
    // By node of the batch being expanded.
    float centre_re[max_batch + max_lanes];
    float centre_im[max_batch + max_lanes];
    float limit[max_batch + max_lanes];
};

/// Bits and Levels are 0 where they are only known at run time. With max_words, each level may
/// have a constellation of its own.
template <int Bits, int Levels, int Words>
class searcher
{
public:
    searcher(search_task& task, workspace& work)
        : d_task(task), d_block(task.block), w(work), d_common(task.symbols[0]),
          d_re(d_common.re.data()), d_im(d_common.im.data()),
          d_separable(task.symbols.separable)
    {
        std::fill_n(w.prior, max_vector_bits, 0.0F);
        if constexpr (!general)
            lay_out_bits();
    }

    void run(int lane)
    {
        d_lane = lane;
        if constexpr (general) { // sorting gives each vector its own order of streams
            for (int level = 0; level < levels(); ++level) {
                d_symbols[level] = &d_task.symbols_on(lane, level);
                d_first_bit[level + 1] = d_first_bit[level] + bits(level);
            }
            lay_out_bits();
        }
        start();
        auto& root = w.batch;
        root.distance[0] = 0;
        for (int i = 0; i < Words; ++i)
            root.word[i][0] = 0;
        root.count = 1;
        expand<Levels - 1>(levels() - 1, root);
        finish();
    }

private:
    using nodes = node_lanes<Words>;
    static constexpr bool general = Words == max_words;

    int levels() const { return Levels ? Levels : d_block.levels; }
    const constellation& symbols(int level) const
    {
        return general ? *d_symbols[level] : d_common;
    }
    const float* real_parts(int level) const
    {
        return general ? symbols(level).re.data() : d_re;
    }
    const float* imaginary_parts(int level) const
    {
        return general ? symbols(level).im.data() : d_im;
    }
    int bits(int level) const { return Bits ? Bits : symbols(level).bits; }
    int points(int level) const { return 1 << bits(level); }
    int first_bit(int level) const { return general ? d_first_bit[level] : level * bits(0); }
    int vector_bits() const { return first_bit(levels()); }
    float* own_cost(int level) const { return w.own_cost + (level << nodes::label_bits); }
    float* label_bound(int level) const { return w.label_bound + (level << nodes::label_bits); }

    void lay_out_bits()
    {
        for (int i = 0; i < Words; ++i)
            std::fill_n(w.bit_in_word[i], max_vector_bits, 0);
        for (int level = 0; level < levels(); ++level)
            for (int b = 0; b < bits(level); ++b)
                w.bit_in_word[nodes::word_of(level)][first_bit(level) + b] =
                    static_cast<int32_t>(1U << (nodes::shift_of(level) + bits(level) - 1 - b));
    }

    /// For a register of labels, each one's entry of a (bit value, bit) table.
    HWY_INLINE vfloat by_bit(const float (*table)[max_vector_bits], int level, int b,
                             int first_label) const
    {
        const int at = first_bit(level) + b;
        return hn::IfThenElse(
            has_bit(hn::Iota(di, first_label), hn::Set(di, points(level) >> (b + 1))),
            splat(table[1][at]), splat(table[0][at]));
    }

    void start()
    {
        d_nodes = 0;
        d_next_poll = poll_interval;
        d_budget_hit = false;
        d_map_metric = infinity;
        d_leaf_batches = 0;
        if (d_task.priors)
            for (int level = 0; level < levels(); ++level)
                std::copy_n(d_task.priors + d_task.offset(d_lane, level), bits(level),
                            w.prior + first_bit(level));
        const vfloat zero = hn::Zero(df);
        const vfloat llr_max = splat(d_task.llr_max);
        for (int k = 0; k < vector_bits(); k += lanes) {
            vfloat prior = load(w.prior + k);
            prior = clamp(hn::IfThenZeroElse(hn::IsNaN(prior), prior),
                          splat(d_block.prior_limit[d_lane]));
            store(hn::Max(zero, prior), w.prior_cost[0] + k);
            store(hn::Max(zero, hn::Neg(prior)), w.prior_cost[1] + k);
            store(hn::Max(zero, llr_max + prior), w.reach[0] + k);
            store(hn::Max(zero, llr_max - prior), w.reach[1] + k);
            store(splat(infinity), w.best[0] + k);
            store(splat(infinity), w.best[1] + k);
        }
        for (int level = 0; level < levels(); ++level)
            for (int first = 0; first < points(level); first += lanes) {
                vfloat cost = load(symbols(level).energy_gap.data() + first);
                if (!d_block.regularised) // keeps the padding infinite
                    cost = hn::IfThenElseZero(cost == splat(infinity), cost);
                for (int b = 0; d_task.priors && b < bits(level); ++b)
                    cost += by_bit(w.prior_cost, level, b, first);
                store(cost, own_cost(level) + first);
                store(splat(infinity), label_bound(level) + first);
            }
        std::fill_n(d_open_bound, levels() + 1, infinity);
        d_bounds_batch = 0;
    }

    void finish()
    {
        const vfloat limit = splat(d_task.finish(d_lane, d_nodes, d_budget_hit));
        for (int k = 0; k < vector_bits(); k += lanes) {
            const vfloat prior = load(w.prior_cost[0] + k) - load(w.prior_cost[1] + k);
            store(clamp(load(w.best[0] + k) - load(w.best[1] + k) - prior, limit),
                  w.scratch + k);
        }
        for (int level = 0; level < levels(); ++level) {
            std::copy_n(w.scratch + first_bit(level), bits(level),
                        d_task.extrinsic + d_task.offset(d_lane, level));
            d_task.labels[d_lane][d_task.stream(d_lane, level)] =
                (d_map_word[nodes::word_of(level)] >> nodes::shift_of(level)) &
                (points(level) - 1);
        }
    }

    /// Derives the pruning bounds from the leaves seen so far.
    void refresh_bounds()
    {
        d_bounds_batch = d_leaf_batches;
        const vfloat map = splat(d_map_metric);
        for (int k = 0; k < vector_bits(); k += lanes) {
            const vfloat zero = hn::Min(load(w.best[0] + k), map + load(w.reach[0] + k));
            const vfloat one = hn::Min(load(w.best[1] + k), map + load(w.reach[1] + k));
            store(zero, w.bound[0] + k);
            store(one, w.bound[1] + k);
            store(hn::Max(zero - load(w.prior_cost[0] + k), one - load(w.prior_cost[1] + k)),
                  w.scratch + k);
        }
        d_open_bound[0] = d_map_metric;
        for (int level = 0; level < levels(); ++level) {
            float open = w.scratch[first_bit(level)];
            for (int b = 1; b < bits(level); ++b)
                open = std::max(open, w.scratch[first_bit(level) + b]);
            d_open_bound[level + 1] = std::max(d_open_bound[level], open);
            for (int first = 0; first < points(level); first += lanes) {
                vfloat bound = by_bit(w.bound, level, 0, first);
                for (int b = 1; b < bits(level); ++b)
                    bound = hn::Max(bound, by_bit(w.bound, level, b, first));
                store(bound, label_bound(level) + first);
            }
        }
    }

    /// The bound of nodes that fix the levels from `level` up, and leave `open` levels open.
    HWY_INLINE vfloat bound_of(const nodes& some, int level, int open) const
    {
        vfloat bound = splat(d_open_bound[open]);
        for (int i = level; i < levels(); ++i)
            bound = hn::Max(bound, lookup(label_bound(i), points(i), some.label(i)));
        return bound;
    }

    /// y on `level`, less what the nodes' symbols on the levels above contribute.
    HWY_INLINE vcomplex centre_below(const nodes& some, int level) const
    {
        vcomplex centre{splat(d_block.y_re[level][d_lane]), splat(d_block.y_im[level][d_lane])};
        for (int i = level + 1; i < levels(); ++i) {
            const vint label = some.label(i);
            const vcomplex r{splat(d_block.r_re[level][i][d_lane]),
                             splat(d_block.r_im[level][i][d_lane])};
            centre = sub_product(centre, r,
                                 {lookup(real_parts(i), points(i), label),
                                  lookup(imaginary_parts(i), points(i), label)});
        }
        return centre;
    }

    /// Searches below `parents`, whose children are on `level`. Level is the same, or negative.
    template <int Level>
    void expand(int run_time_level, const node_list& parents)
    {
        const int level = Level >= 0 ? Level : run_time_level;
        const int count = parents.count;
        d_nodes += count;
        if constexpr (Level <= 0)
            if (level == 0 && count > 1 && sliceable())
                return slice_leaves(parents);
        for (int at = 0; at < count; at += lanes) {
            const nodes some = nodes::read(parents, at);
            const vcomplex centre = centre_below(some, level);
            store(centre.re, w.centre_re + at);
            store(centre.im, w.centre_im + at);
            store(bound_of(some, level + 1, level), w.limit + at);
        }

        auto& children = w.open[level];
        const float* re_values = real_parts(level);
        const float* im_values = imaginary_parts(level);
        const vfloat diagonal = splat(d_block.r_re[level][level][d_lane]);
        vfloat least = splat(infinity);
        int kept = 0;
        for (int first = 0; first < points(level); first += lanes) {
            const vfloat re = diagonal * load(re_values + first);
            const vfloat im = diagonal * load(im_values + first);
            const vfloat cost = load(own_cost(level) + first);
            const vfloat bound = load(label_bound(level) + first);
            const vint label = hn::ShiftLeftSame(hn::Iota(di, first), nodes::shift_of(level));
            for (int p = 0; p < count; ++p) {
                nodes child;
                child.distance =
                    add_norm(cost + splat(parents.distance[p]),
                             {splat(w.centre_re[p]) - re, splat(w.centre_im[p]) - im});
                for (int i = 0; i < Words; ++i) {
                    child.word[i] = hn::Set(di, parents.word[i][p]);
                    if (i == nodes::word_of(level))
                        child.word[i] = child.word[i] | label;
                }
                least = hn::Min(least, child.distance);
                kept = append(child, child.distance < hn::Max(bound, splat(w.limit[p])),
                              children, kept);
            }
        }
        children.count = kept;
        if (kept == 0)
            return;
        if (level == 0)
            absorb_leaves();
        else if constexpr (Level != 0)
            descend<Level>(level, least);
    }

    static constexpr int max_side = 1 << nodes::label_bits / 2;

    /// One level of a separable constellation, as two one-dimensional problems.
    struct slicer {
        float position[2][max_side];
        float cost[2][max_side];
        int bits[2];
        int shift;

        int side(int axis) const { return 1 << bits[axis]; }

        /// For a node in each lane: fills the increments along each axis and their minima, and
        /// adds the best child's label.
        HWY_INLINE void slice(vcomplex centre, vfloat (*metric)[max_side], vfloat* least,
                              vint& word) const
        {
            for (int axis = 0; axis < 2; ++axis) {
                const vfloat along = axis == 0 ? centre.re : centre.im;
                const auto increment = [&](int i) HWY_ATTR {
                    const vfloat error = along - splat(position[axis][i]);
                    return metric[axis][i] = hn::MulAdd(error, error, splat(cost[axis][i]));
                };
                const int place = shift + (axis == 0 ? bits[1] : 0);
                vint nearest = hn::Zero(di);
                vfloat lowest = increment(0);
                for (int i = 1; i < side(axis); ++i) {
                    const vfloat next = increment(i);
                    nearest = hn::IfThenElse(
                        hn::RebindMask(di, next < lowest),
                        hn::Set(di, static_cast<int32_t>(static_cast<uint32_t>(i) << place)),
                        nearest);
                    lowest = hn::Min(lowest, next);
                }
                least[axis] = lowest;
                word = word | nearest;
            }
        }
    };

    /// For mixtures of square QAMs, and 1,024 points. For what else comes here, it was measured
    /// to gain nothing.
    bool sliceable() const { return general && d_separable; }

    HWY_INLINE slicer slicer_for(int level) const
    {
        const constellation& set = symbols(level);
        const float ridge = d_block.regularised ? 1 / set.mean_energy : 0;
        slicer out;
        out.shift = nodes::shift_of(level);
        for (int axis = 0; axis < 2; ++axis) {
            out.bits[axis] = set.parts[axis].bits;
            const int width = out.bits[axis];
            const int first = first_bit(level) + axis * out.bits[0];
            const float* values = set.levels(axis).data();
            for (int i = 0; i < out.side(axis); ++i) {
                out.position[axis][i] = d_block.r_re[level][level][d_lane] * values[i];
                out.cost[axis][i] = (set.peak_energy / 2 - values[i] * values[i]) * ridge;
                for (int b = 0; d_task.priors && b < width; ++b)
                    out.cost[axis][i] += w.prior_cost[(i >> (width - 1 - b)) & 1][first + b];
            }
        }
        return out;
    }

    /// The last level, with a parent in each lane. Its own bits follow from the two axes, so
    /// only each parent's best leaf goes further.
    void slice_leaves(const node_list& parents)
    {
        const slicer last = slicer_for(0);
        vfloat best[2][max_side];
        for (int axis = 0; axis < 2; ++axis)
            std::fill_n(best[axis], last.side(axis), splat(infinity));
        auto& leaves = w.open[0];
        const int count = parents.count;
        int kept = 0;
        for (int at = 0; at < count; at += lanes) {
            nodes some = nodes::read(parents, at);
            const vfloat bound = bound_of(some, 1, 0);
            vfloat metric[2][max_side];
            vfloat least[2];
            last.slice(centre_below(some, 0), metric, least, some.word[0]);
            const vfloat spent =
                hn::IfThenElse(hn::FirstN(df, count - at), some.distance, splat(infinity));
            for (int axis = 0; axis < 2; ++axis)
                for (int i = 0; i < last.side(axis); ++i)
                    best[axis][i] =
                        hn::Min(best[axis][i], spent + least[1 - axis] + metric[axis][i]);
            some.distance = spent + least[0] + least[1];
            kept = append(some, some.distance < bound, leaves, kept);
        }
        leaves.count = kept;
        absorb_leaves();

        for (int k = 0; k < bits(0); ++k) {
            const int axis = k >= last.bits[0];
            const int place = (axis == 0 ? last.bits[0] : bits(0)) - 1 - k;
            for (int value = 0; value < 2; ++value) {
                vfloat least = splat(w.best[value][k]);
                for (int i = 0; i < last.side(axis); ++i)
                    if (((i >> place) & 1) == value)
                        least = hn::Min(least, best[axis][i]);
                w.best[value][k] = hn::GetLane(hn::MinOfLanes(df, least));
            }
        }
    }

    /// Follows each open node's best children down to a leaf. A bit has no good bound until
    /// some leaf has its other value, and this finds such leaves cheaply.
    template <int Level>
    void dive(int run_time_level)
    {
        const int level = Level >= 0 ? Level : run_time_level;
        auto& leaves = w.open[0];
        const auto& open = w.open[level];
        leaves.count = open.count;
        d_nodes += int64_t{level} * open.count;
        for (int at = 0; at < open.count; at += lanes)
            append(nodes::read(open, at), hn::FirstN(df, lanes), leaves, at);
        for (int below = level - 1; below >= 0; --below) {
            const slicer next = slicer_for(below);
            int32_t* words = leaves.word[nodes::word_of(below)];
            for (int at = 0; at < open.count; at += lanes) {
                const nodes some = nodes::read(leaves, at);
                vint word = hn::LoadU(di, words + at);
                vfloat metric[2][max_side];
                vfloat least[2];
                next.slice(centre_below(some, below), metric, least, word);
                store(some.distance + least[0] + least[1], leaves.distance + at);
                hn::StoreU(word, di, words + at);
            }
        }
        absorb_leaves();
    }

    void absorb_leaves()
    {
        const auto& leaves = w.open[0];
        ++d_leaf_batches;
        int map_index = -1;
        for (int k = 0; k < vector_bits(); k += lanes) {
            vfloat zero = load(w.best[0] + k);
            vfloat one = load(w.best[1] + k);
            vint place[Words];
            for (int j = 0; j < Words; ++j)
                place[j] = hn::LoadU(di, w.bit_in_word[j] + k);
            for (int i = 0; i < leaves.count; ++i) {
                vint set = hn::Set(di, leaves.word[0][i]) & place[0];
                for (int j = 1; j < Words; ++j)
                    set = set | (hn::Set(di, leaves.word[j][i]) & place[j]);
                const vmask is_zero = hn::RebindMask(df, set == hn::Zero(di));
                const vfloat metric = splat(leaves.distance[i]);
                zero = hn::Min(zero, hn::IfThenElse(is_zero, metric, splat(infinity)));
                one = hn::Min(one, hn::IfThenElse(is_zero, splat(infinity), metric));
            }
            store(zero, w.best[0] + k);
            store(one, w.best[1] + k);
        }
        const int top =
            vector_bits() - 1; // slice_leaves rounds the last level's bits its own way
        const float map_metric = std::min(w.best[0][top], w.best[1][top]);
        if (map_metric < d_map_metric) {
            d_map_metric = map_metric;
            for (int at = 0; map_index < 0; at += lanes) {
                const auto lane =
                    hn::FindFirstTrue(df, load(leaves.distance + at) == splat(map_metric));
                map_index = lane < 0 ? -1 : at + static_cast<int>(lane);
            }
            for (int j = 0; j < Words; ++j)
                d_map_word[j] = leaves.word[j][map_index];
        }
    }

    /// Works through the open nodes of a level, the nearest first. `least` holds their minimum.
    /// The sizes and widths are tuned for speed, and have no effect on the result.
    template <int Level>
    void descend(int run_time_level, vfloat least)
    {
        const int level = Level >= 0 ? Level : run_time_level;
        const bool top = level == levels() - 1;
        auto& open = w.open[level];
        if (top && level > 1 && sliceable() &&
            d_task.max_nodes > int64_t{2} * level * points(level)) {
            dive<Level>(level);
            least = prune(open, level);
        }
        const bool sliced = level == 1 && sliceable();
        const int full_batch =
            sliced ? list_capacity
                   : std::min(level >= 4 ? 8 : 32, list_capacity / points(level - 1));
        while (open.count > 0) {
            const bool first_descent = d_leaf_batches == 0;
            const int64_t affordable = (d_task.max_nodes - d_nodes) / level;
            if (affordable < 1 && !first_descent) {
                d_budget_hit = true;
                return;
            }
            const int room = static_cast<int>(std::clamp<int64_t>(affordable, 1, full_batch));
            const int too_few_to_slice = top ? 64 : room;
            const int too_few_to_sort = sliced          ? too_few_to_slice
                                        : first_descent ? 1
                                        : top           ? 8
                                                        : 24;
            if (open.count <= std::min(room, too_few_to_sort))
                return expand<std::max(Level - 1, -1)>(level - 1, open);

            const float nearest = hn::GetLane(hn::MinOfLanes(df, least));
            const float width =
                first_descent ? 3 : std::max(6.0F, 1.5F * (nearest - d_map_metric));
            take_batch(open, nearest + (affordable < 8 ? 0 : width), room);
            expand<std::max(Level - 1, -1)>(level - 1, w.batch);
            if (d_nodes >= d_next_poll) {
                d_next_poll = d_nodes + poll_interval;
                d_task.poll();
            }
            if (open.count > 0)
                least = prune(open, level);
        }
    }

    /// Moves at most `room` nodes within `radius` from `open` to the batch.
    void take_batch(node_list& open, float radius, int room)
    {
        auto& batch = w.batch;
        const int count = open.count;
        int taken = 0;
        int left = 0;
        for (int at = 0; at < count; at += lanes) {
            const nodes some = nodes::read(open, at);
            const vmask real = hn::FirstN(df, count - at);
            const vmask near = some.distance <= splat(radius);
            taken = append(some, hn::And(near, real), batch, taken);
            left = append(some, hn::AndNot(near, real), open, left);
        }
        for (int at = room; at < taken; at += lanes)
            left = append(nodes::read(batch, at), hn::FirstN(df, taken - at), open, left);
        batch.count = std::min(taken, room);
        open.count = left;
    }

    /// Drops the open nodes that the leaves found since have made pointless.
    vfloat prune(node_list& open, int level)
    {
        if (d_bounds_batch != d_leaf_batches)
            refresh_bounds();
        const int count = open.count;
        vfloat least = splat(infinity);
        int kept = 0;
        for (int at = 0; at < count; at += lanes) {
            const nodes some = nodes::read(open, at);
            const vmask keep = hn::And(some.distance < bound_of(some, level, level),
                                       hn::FirstN(df, count - at));
            least = hn::Min(least, hn::IfThenElse(keep, some.distance, splat(infinity)));
            kept = append(some, keep, open, kept);
        }
        open.count = kept;
        return least;
    }

    search_task& d_task;
    const triangular_block& d_block;
    workspace& w;
    const constellation& d_common; ///< unless general
    const float* d_re;
    const float* d_im;
    bool d_separable;
    const constellation* d_symbols[max_levels] = {}; ///< by level, if general
    int d_first_bit[max_levels + 1] = {};
    int d_lane = 0;
    int64_t d_nodes = 0;
    int64_t d_next_poll = 0;
    int64_t d_leaf_batches = 0;
    int64_t d_bounds_batch = 0; ///< d_leaf_batches when the bounds were last derived
    bool d_budget_hit = false;
    float d_map_metric = infinity;
    uint32_t d_map_word[Words] = {};
    /// By the number of levels still open: the most that a node may have spent so far.
    float d_open_bound[max_levels + 1] = {};
};

template <int Bits, int Levels, int Words>
void search_lanes(search_task& task, workspace& work)
{
    searcher<Bits, Levels, Words> search(task, work);
    for (int lane = 0; lane < task.block.count; ++lane)
        if (!task.erased(lane))
            search.run(lane);
}

} // namespace

void batched_search_block(search_task& task)
{
    thread_local const auto work = std::make_unique<workspace>();
    const int bits = task.symbols[0].bits;
    const int levels = task.block.levels;
    if (!task.symbols.uniform() || bits > 8)
        search_lanes<0, 0, max_words>(task, *work);
    else if (levels > 4)
        search_lanes<0, 0, 2>(task, *work);
    else if (bits == 4 && levels == 4)
        search_lanes<4, 4, 1>(task, *work);
    else if (bits == 4)
        search_lanes<4, 0, 1>(task, *work);
    else if (bits == 6)
        search_lanes<6, 0, 1>(task, *work);
    else
        search_lanes<0, 0, 1>(task, *work);
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(batched_search_block);

void batched_search(search_task& task)
{
    if (suits_axis_search(task.symbols, task.max_nodes))
        axis_search(task);
    else
        TURBOMIMO_DISPATCH(batched_search_block)(task);
}

} // namespace gr::turbomimo
#endif
