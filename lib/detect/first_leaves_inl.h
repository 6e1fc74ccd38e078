// SPDX-License-Identifier: GPL-3.0-or-later
// Good leaves for both values of every bit, found without a search and with a vector in each
// lane. They bound the search nearly as well as its own result would. Highway includes this
// once per instruction set.
#if defined(TURBOMIMO_FIRST_LEAVES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOMIMO_FIRST_LEAVES_INL
#undef TURBOMIMO_FIRST_LEAVES_INL
#else
#define TURBOMIMO_FIRST_LEAVES_INL
#endif

#include "detect/axis_tree_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

/// On each level of the best path so far, it takes the nearest symbol, and for each bit the
/// nearest with the other value. Each of those dives to a leaf, by the nearest child every
/// time.
template <int AxisBits>
class first_leaves
{
    using tree = axis_tree<AxisBits>;
    static constexpr int side = tree::side;
    static constexpr int flips = tree::symbol_bits;

public:
    explicit first_leaves(tree& trees) : d_tree(trees) {}

    /// Sets the trees' best metrics and their MAP leaves.
    void find()
    {
        for (int k = flips; k < d_tree.bits(); ++k)
            for (auto& best : d_tree.best)
                store(splat(infinity), best[k]);
        for (auto& best : d_last_level)
            std::fill_n(best, side, splat(infinity));
        node path{hn::Zero(df), hn::Zero(di)};
        node map{splat(infinity), hn::Zero(di)};
        for (int level = d_tree.levels - 1; level > 0; --level) {
            node children[flips + 1];
            branch(path, level, children);
            path = children[flips];
            // Below the top, the nearest child is on the way to a leaf that is known.
            const int count = level == d_tree.levels - 1 ? flips + 1 : flips;
            node leaves[flips + 1];
            std::copy_n(children, count, leaves);
            dive(leaves, count, level);
            for (int i = 0; i < count; ++i) {
                const vmask better = leaves[i].distance < map.distance;
                map.take_if(better, leaves[i]);
                path.take_if(better, children[i]);
            }
            absorb(leaves, count);
        }
        for (int k = 0; k < flips; ++k)
            for (int value = 0; value < 2; ++value)
                store(tree::least_with(d_last_level[k / AxisBits], k % AxisBits, value),
                      d_tree.best[value][k]);
        store(map.distance, d_tree.map_metric);
        hn::Store(map.labels, di, d_tree.map_labels);
    }

    /// Leaves are told apart by their upper levels. This adds the MAP leaves' last labels.
    void complete_map_labels()
    {
        const vint upper = hn::Load(di, d_tree.map_labels);
        vfloat metric[2][side];
        increments(upper, 0, metric);
        hn::Store(upper | nearest(metric[0], 0).labels | nearest(metric[1], 1).labels, di,
                  d_tree.map_labels);
    }

private:
    struct node {
        vfloat distance;
        vint labels;

        HWY_INLINE void take_if(vmask take, const node& other)
        {
            distance = hn::IfThenElse(take, other.distance, distance);
            labels = hn::IfThenElse(hn::RebindMask(di, take), other.labels, labels);
        }

        HWY_INLINE node operator+(const node& step) const
        {
            return {distance + step.distance, labels | step.labels};
        }
    };

    HWY_INLINE void increments(vint labels, int level, vfloat (*metric)[side]) const
    {
        const vcomplex centre = d_tree.centre(each_vector(), level, labels);
        for (int label = 0; label < side; ++label) {
            metric[0][label] = d_tree.increment(each_vector(), 2 * level, label, centre.im);
            metric[1][label] = d_tree.increment(each_vector(), 2 * level + 1, label, centre.re);
        }
    }

    /// The cheapest step along an axis, among the labels whose bits under `mask` are `value`.
    static HWY_INLINE node nearest(const vfloat* metric, int axis, int mask = 0, int value = 0)
    {
        vfloat least = metric[value];
        vint index = hn::Set(di, value);
        for (int label = value + 1; label < side; ++label)
            if ((label & mask) == value) {
                index = hn::IfThenElse(hn::RebindMask(di, metric[label] < least),
                                       hn::Set(di, label), index);
                least = hn::Min(least, metric[label]);
            }
        return {least, hn::ShiftLeftSame(index, axis * AxisBits)};
    }

    /// The child for each flipped bit, and then the nearest.
    void branch(const node& parent, int level, node* children) const
    {
        vfloat metric[2][side];
        increments(parent.labels, level, metric);
        const node step[2] = {nearest(metric[0], 2 * level), nearest(metric[1], 2 * level + 1)};
        for (int part = 0; part < 2; ++part)
            for (int bit = 1; bit < side; bit *= 2) {
                const int axis = 2 * level + part;
                const vint place = tree::placed(axis, bit);
                node flipped = nearest(metric[part], axis, bit, bit);
                flipped.take_if(has_bit(step[part].labels, place),
                                nearest(metric[part], axis, bit, 0));
                *children++ = parent + step[1 - part] + flipped;
            }
        *children = parent + step[0] + step[1];
    }

    /// A dive is one long chain of dependent steps, so the nodes go down together.
    void dive(node* nodes, int count, int from)
    {
        vfloat metric[2][side];
        for (int level = from - 1; level > 0; --level)
            for (int i = 0; i < count; ++i) {
                increments(nodes[i].labels, level, metric);
                nodes[i] = nodes[i] + nearest(metric[0], 2 * level) +
                           nearest(metric[1], 2 * level + 1);
            }
        for (int i = 0; i < count; ++i)
            nodes[i].distance = d_tree.slice_last_level(
                each_vector(), nodes[i].distance,
                d_tree.centre(each_vector(), 0, nodes[i].labels), d_last_level);
    }

    void absorb(const node* leaves, int count)
    {
        for (int k = flips; k < d_tree.bits(); ++k) {
            const vint place = hn::Set(di, static_cast<int32_t>(1U << k));
            vfloat zero = load(d_tree.best[0][k]);
            vfloat one = load(d_tree.best[1][k]);
            for (int i = 0; i < count; ++i)
                offer(leaves[i].distance, has_bit(leaves[i].labels, place), zero, one);
            store(zero, d_tree.best[0][k]);
            store(one, d_tree.best[1][k]);
        }
    }

    vfloat d_last_level[2][side]; ///< the least metric with each label of axes 0 and 1
    tree& d_tree;
};

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
