// SPDX-License-Identifier: GPL-3.0-or-later
// The tree search for one separable constellation, such as square QAM. Its first leaves bound
// it so well that the order of the nodes seldom matters. So it goes breadth first under those
// bounds, an axis at a time and with no sorting. A register's worth of vectors take each step
// in turn, so that none waits for its own last step.
//
// A vector that has too many nodes for that, or for its budget, goes on alone. It takes its
// nearest nodes first, and their leaves tighten the bounds for the others.
#include "detect/axis_search.h"

#include <memory>
#include <utility>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/axis_search.cc"
#include <hwy/foreach_target.h>

#include "detect/first_leaves_inl.h"
#include "detect/frontier_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

// These are tuned for speed on Rayleigh channels, and have no effect on the result.
constexpr int too_few_to_sort = 256;
constexpr float least_shell_width = 8;

constexpr int poll_interval = 1 << 16;

struct frontiers {
    /// Halves have fixed only the real part of their last symbol.
    struct {
        frontier nodes[2]; ///< by level % 2
        frontier halves;
    } together[lanes];
    struct {
        frontier shell; ///< of the parents
        frontier halves;
        frontier nodes;
    } alone[max_levels]; ///< by level
};

template <int AxisBits>
class axis_walk
{
public:
    axis_walk(search_task& task, int first, frontiers& lists)
        : d_tree(task, first), d_task(task), d_lists(lists), d_first(first)
    {
    }

    void run()
    {
        first_leaves<AxisBits> leaves(d_tree);
        leaves.find();
        d_tree.derive_bounds();
        for (int lane = 0; lane < d_tree.count; ++lane) {
            d_together[lane] = !d_task.erased(d_first + lane);
            d_nodes[lane] = first_leaf_nodes(2 * AxisBits, d_tree.levels);
            on(d_tree.levels, lane).make_root();
        }
        for (int level = d_tree.levels; level > 1; --level) {
            admit(level);
            expand(level);
        }
        admit(1);
        together([&](int lane)
                     HWY_ATTR { steps(lane).slice_leaves(on(1, lane), on(0, lane)); });
        together([&](int lane) HWY_ATTR { steps(lane).absorb(on(0, lane)); });

        if (d_task.wants_labels)
            leaves.complete_map_labels();
        HWY_ALIGN float llr_max[lanes] = {};
        for (int lane = 0; lane < d_tree.count; ++lane)
            llr_max[lane] = d_task.finish(d_first + lane, d_nodes[lane], d_budget_hit[lane]);
        d_tree.write(load(llr_max));
    }

private:
    frontier_steps<AxisBits> steps(int lane) { return {d_tree, lane}; }
    frontier& on(int level, int lane) { return d_lists.together[lane].nodes[level % 2]; }

    template <class Step>
    HWY_INLINE void together(const Step& step)
    {
        for (int lane = 0; lane < d_tree.count; ++lane)
            if (d_together[lane])
                step(lane);
    }

    /// Whether to expand all these nodes at once. The budget must take each to a leaf.
    bool takes_all(int level, int lane, const frontier& open) const
    {
        return (level == 1 || open.count <= too_few_to_sort) &&
               open.count * level <= d_task.max_nodes - d_nodes[lane];
    }

    void admit(int level)
    {
        together([&](int lane) HWY_ATTR {
            frontier& open = on(level, lane);
            if (!takes_all(level, lane, open))
                return go_alone(level, lane);
            d_nodes[lane] += open.count;
            steps(lane).find_centres(level - 1, open);
        });
    }

    void expand(int level)
    {
        const auto overflowed = [&](int lane) HWY_ATTR {
            d_nodes[lane] -= on(level, lane).count;
            go_alone(level, lane);
        };
        together([&](int lane) HWY_ATTR {
            const frontier& open = on(level, lane);
            frontier& halves = d_lists.together[lane].halves;
            if (steps(lane).template expand<1>(level - 1, open, 0, halves) < open.count)
                overflowed(lane);
        });
        together([&](int lane) HWY_ATTR {
            const frontier& halves = d_lists.together[lane].halves;
            frontier& children = on(level - 1, lane);
            if (steps(lane).template expand<0>(level - 1, halves, 0, children) < halves.count)
                overflowed(lane);
        });
    }

    HWY_NOINLINE void go_alone(int level, int lane)
    {
        d_together[lane] = false;
        d_next_poll = poll_interval;
        descend(level, lane, on(level, lane));
    }

    /// Searches below the open nodes of `level`, in shells of growing distance.
    void descend(int level, int lane, frontier& open)
    {
        if (takes_all(level, lane, open))
            return search_below(level, lane, open);
        frontier& shell = d_lists.alone[level - 1].shell;
        for (float nearest = prune(level, lane, open); open.count > 0;
             nearest = prune(level, lane, open)) {
            if (takes_all(level, lane, open))
                return search_below(level, lane, open);
            const int64_t affordable = (d_task.max_nodes - d_nodes[lane]) / level;
            if (affordable < 1) {
                d_budget_hit[lane] = true;
                return;
            }
            const float width = std::max(least_shell_width, nearest - d_tree.map_metric[lane]);
            const int room = static_cast<int>(std::min<int64_t>(affordable, open.count));
            open.move_nearest(nearest + (affordable < 8 ? 0 : width), room, shell);
            search_below(level, lane, shell);
        }
    }

    float prune(int level, int lane, frontier& open)
    {
        if (std::exchange(d_new_leaves, false))
            d_tree.derive_bounds();
        return steps(lane).prune(level, open);
    }

    void search_below(int level, int lane, frontier& parents)
    {
        frontier& halves = d_lists.alone[level - 1].halves;
        frontier& children = d_lists.alone[level - 1].nodes;
        frontier_steps<AxisBits> step = steps(lane);
        d_nodes[lane] += parents.count;
        if (d_nodes[lane] >= d_next_poll) {
            d_next_poll = d_nodes[lane] + poll_interval;
            d_task.poll();
        }
        step.find_centres(level - 1, parents);
        if (level == 1) {
            step.slice_leaves(parents, children);
            step.absorb(children);
            d_new_leaves = true;
            return;
        }
        for (int parent = 0; parent < parents.count;) {
            parent = step.template expand<1>(level - 1, parents, parent, halves);
            for (int half = 0; half < halves.count;) {
                half = step.template expand<0>(level - 1, halves, half, children);
                descend(level - 1, lane, children);
            }
        }
    }

    axis_tree<AxisBits> d_tree;
    search_task& d_task;
    frontiers& d_lists;
    int d_first;
    int64_t d_nodes[lanes] = {};
    bool d_budget_hit[lanes] = {};
    bool d_together[lanes] = {};
    int64_t d_next_poll = 0;
    bool d_new_leaves = false; ///< since the bounds were derived
};

template <int AxisBits>
void walk_lanes(search_task& task, frontiers& lists)
{
    for (int first = 0; first < task.block.count; first += lanes)
        axis_walk<AxisBits>(task, first, lists).run();
}

} // namespace

void axis_search_block(search_task& task)
{
    // Not cleared, so that only the pages in use take memory.
    thread_local const std::unique_ptr<frontiers> lists(new frontiers);
    switch (task.symbols[0].bits) {
    case 2:
        return walk_lanes<1>(task, *lists);
    case 4:
        return walk_lanes<2>(task, *lists);
    case 6:
        return walk_lanes<3>(task, *lists);
    default:
        return walk_lanes<4>(task, *lists);
    }
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(axis_search_block);

bool suits_axis_search(const alphabet& symbols, int64_t max_nodes)
{
    const int bits = symbols[0].bits;
    const int levels = symbols.streams;
    // With less, the LLRs of searches that are cut short were measured to say less of the bits.
    const int least_budget = std::max(2, levels - 2) * first_leaf_nodes(bits, levels);
    return symbols.uniform() && symbols.separable && bits >= 2 && bits <= 8 && levels >= 2 &&
           symbols.bits <= max_packed_bits && max_nodes >= least_budget;
}

void axis_search(search_task& task) { TURBOMIMO_DISPATCH(axis_search_block)(task); }

} // namespace gr::turbomimo
#endif
