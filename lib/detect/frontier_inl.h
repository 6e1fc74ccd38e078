// SPDX-License-Identifier: GPL-3.0-or-later
// The axis search's lists of nodes, and the steps that lead from one to the next. They take a
// node in each lane, all of one vector. Highway includes this once per instruction set.
#include <cstddef>

#if defined(TURBOMIMO_FRONTIER_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOMIMO_FRONTIER_INL
#undef TURBOMIMO_FRONTIER_INL
#else
#define TURBOMIMO_FRONTIER_INL
#endif

#include "detect/axis_tree_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

/// A node in each lane.
struct frontier_nodes {
    vfloat distance;
    vfloat bound; ///< the highest among the labels that it has fixed
    vint labels;
};

/// Nodes that have fixed the same axes.
struct alignas(64) frontier {
    static constexpr int capacity = 1024;

    /// Distances are infinite past the last node.
    HWY_INLINE frontier_nodes read(int at) const
    {
        return {
            hn::IfThenElse(hn::FirstN(df, count - at), load(distance + at), splat(infinity)),
            load(bound + at), hn::LoadU(di, labels + at)};
    }

    HWY_INLINE void write(const frontier_nodes& some, const compressor& front, size_t at)
    {
        store(front(some.distance), distance + at);
        store(front(some.bound), bound + at);
        hn::StoreU(front(some.labels), di, labels + at);
    }

    /// Writes the nodes to keep from index `at` on, and returns the index after them.
    HWY_INLINE int append(const frontier_nodes& some, vmask keep, int at)
    {
        write(some, compressor(keep), at);
        return at + static_cast<int>(hn::CountTrue(df, keep));
    }

    void make_root()
    {
        count = append({hn::Zero(df), hn::Zero(df), hn::Zero(di)}, hn::FirstN(df, 1), 0);
    }

    /// Moves at most `room` nodes within `radius` to another list.
    void move_nearest(float radius, int room, frontier& to)
    {
        int left = 0;
        int taken = 0;
        for (int at = 0; at < count; at += lanes) {
            const frontier_nodes some = read(at);
            const vmask real = hn::FirstN(df, count - at);
            const vmask near = some.distance <= splat(radius);
            taken = to.append(some, hn::And(near, real), taken);
            left = append(some, hn::AndNot(near, real), left);
        }
        to.count = taken;
        for (int at = room; at < taken; at += lanes)
            left = append(to.read(at), hn::FirstN(df, taken - at), left);
        to.count = std::min(taken, room);
        count = left;
    }

    float distance[capacity + max_lanes];
    float bound[capacity + max_lanes];
    int32_t labels[capacity + max_lanes];
    float centre[2][capacity + max_lanes]; ///< on the next level, by axis % 2
    int count;
};

template <int AxisBits>
class frontier_steps
{
    using tree = axis_tree<AxisBits>;
    static constexpr int side = tree::side;
    static constexpr int symbol_bits = tree::symbol_bits;

public:
    frontier_steps(tree& trees, int lane) : d_tree(trees), d_read{lane} {}

    /// Readies parents for their children on `level`. In one loop with the expansion, this
    /// would make too long a chain of dependent steps for a processor to overlap.
    HWY_INLINE void find_centres(int level, frontier& parents) const
    {
        const int count = parents.count;
        for (int at = 0; at < count; at += lanes) {
            const vcomplex centre =
                d_tree.centre(d_read, level, hn::LoadU(di, parents.labels + at));
            store(centre.im, parents.centre[0] + at);
            store(centre.re, parents.centre[1] + at);
        }
    }

    /// Lists the children on axis 2 * level + Part that survive, for the parents from `at` on
    /// and while they have room. Returns the parent that is next, if any is.
    template <int Part>
    HWY_INLINE int expand(int level, const frontier& parents, int at, frontier& children) const
    {
        const int axis = 2 * level + Part;
        const vfloat open = d_read(d_tree.open_bound[axis]);
        const int count = parents.count;
        size_t kept = 0;
        for (; at < count && kept <= frontier::capacity - side * lanes; at += lanes) {
            const frontier_nodes parent = parents.read(at);
            const vfloat centre = load(parents.centre[Part] + at);
            const vfloat next_centre = load(parents.centre[0] + at);
            // The stores wait long for their masks, so all masks are begun first.
            frontier_nodes child[side];
            vmask keep[side];
            for (int label = 0; label < side; ++label) {
                child[label] = {parent.distance + d_tree.increment(d_read, axis, label, centre),
                                hn::Max(parent.bound, d_read(d_tree.label_bound[axis][label])),
                                parent.labels | tree::placed(axis, label)};
                keep[label] = child[label].distance < hn::Max(child[label].bound, open);
            }
            for (int label = 0; label < side; ++label) {
                const compressor front(keep[label]);
                children.write(child[label], front, kept);
                if constexpr (Part == 1)
                    store(front(next_centre), children.centre[0] + kept);
                kept += hn::CountTrue(df, keep[label]);
            }
        }
        children.count = static_cast<int>(kept);
        return at;
    }

    /// The last level's own bits follow from its two axes. Only each parent's best leaf can
    /// matter to the other bits, and those that do are listed, without their last labels.
    HWY_INLINE void slice_leaves(const frontier& parents, frontier& leaves)
    {
        vfloat least[2][side];
        for (auto& of_axis : least)
            std::fill_n(of_axis, side, splat(infinity));
        const int count = parents.count;
        int kept = 0;
        for (int at = 0; at < count; at += lanes) {
            frontier_nodes some = parents.read(at);
            const vcomplex centre{load(parents.centre[1] + at), load(parents.centre[0] + at)};
            some.distance = d_tree.slice_last_level(d_read, some.distance, centre, least);
            kept = leaves.append(some, some.distance < some.bound, kept);
        }
        leaves.count = kept;
        for (int k = 0; k < symbol_bits; ++k)
            for (int value = 0; value < 2; ++value) {
                const vfloat metric =
                    tree::least_with(least[k / AxisBits], k % AxisBits, value);
                lower(value, k, hn::GetLane(hn::MinOfLanes(df, metric)));
            }
    }

    /// Takes a bit in each lane.
    HWY_INLINE void absorb(const frontier& leaves)
    {
        static constexpr bit_places places;
        for (int first = symbol_bits; first < d_tree.bits(); first += lanes) {
            const vint place = hn::LoadU(di, places.of + first);
            vfloat zero = splat(infinity);
            vfloat one = splat(infinity);
            for (int i = 0; i < leaves.count; ++i)
                offer(splat(leaves.distance[i]), has_bit(hn::Set(di, leaves.labels[i]), place),
                      zero, one);
            HWY_ALIGN float least[2][lanes];
            store(zero, least[0]);
            store(one, least[1]);
            for (int k = first; k < std::min(first + lanes, d_tree.bits()); ++k)
                for (int value = 0; value < 2; ++value)
                    lower(value, k, least[value][k - first]);
        }
        const int lane = d_read.lane;
        const int top = d_tree.bits() - 1;
        const float map = std::min(d_tree.best[0][top][lane], d_tree.best[1][top][lane]);
        if (map < d_tree.map_metric[lane]) {
            const float* leaf = std::find(leaves.distance, leaves.distance + leaves.count, map);
            d_tree.map_metric[lane] = map;
            d_tree.map_labels[lane] = leaves.labels[leaf - leaves.distance];
        }
    }

    /// Gives the nodes on `level` the present bounds, and drops those that are now pointless.
    /// Returns the least distance of the others.
    float prune(int level, frontier& open) const
    {
        HWY_ALIGN float bounds[tree::max_axes][std::max(side, lanes)] = {};
        for (int axis = 2 * level; axis < 2 * d_tree.levels; ++axis)
            for (int label = 0; label < side; ++label)
                bounds[axis][label] = d_tree.label_bound[axis][label][d_read.lane];
        const vfloat below = d_read(d_tree.open_bound[2 * level]);
        vfloat least = splat(infinity);
        int kept = 0;
        for (int at = 0; at < open.count; at += lanes) {
            frontier_nodes some = open.read(at);
            some.bound = hn::Zero(df);
            for (int axis = 2 * level; axis < 2 * d_tree.levels; ++axis) {
                const vint label = hn::ShiftRightSame(some.labels, axis * AxisBits);
                some.bound = hn::Max(some.bound, lookup(bounds[axis], side, label));
            }
            const vmask keep = some.distance < hn::Max(some.bound, below);
            least = hn::Min(least, hn::IfThenElse(keep, some.distance, splat(infinity)));
            kept = open.append(some, keep, kept);
        }
        open.count = kept;
        return hn::GetLane(hn::MinOfLanes(df, least));
    }

private:
    struct bit_places {
        int32_t of[max_packed_bits + max_lanes] = {};

        constexpr bit_places()
        {
            for (int k = 0; k < max_packed_bits; ++k)
                of[k] = static_cast<int32_t>(1U << k);
        }
    };

    void lower(int value, int k, float metric)
    {
        float& best = d_tree.best[value][k][d_read.lane];
        best = std::min(best, metric);
    }

    tree& d_tree;
    one_vector d_read;
};

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
