// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/search.h"

#include <array>

namespace gr::turbomimo
{

/// One vector's search tree, walked depth first in Schnorr-Euchner order.
class scalar_tree
{
public:
    struct child {
        double distance; ///< the partial distance d_j
        int label;
    };

    /// The children of one node, handed out in ascending order of distance.
    class siblings
    {
    public:
        bool empty() const { return d_left == 0; }

        child pop()
        {
            child* best = std::min_element(
                d_children.data(), d_children.data() + d_left,
                [](const child& a, const child& b) { return a.distance < b.distance; });
            const child next = *best;
            *best = d_children[--d_left];
            return next;
        }

    private:
        friend class scalar_tree;
        std::array<child, max_points> d_children;
        int d_left = 0;
    };

    scalar_tree(const search_task& task, int lane) : d_task(task), d_lane(lane)
    {
        for (int level = 0; level < task.block.levels; ++level)
            d_symbols[level] = &task.symbols_on(lane, level);
    }

    const constellation& symbols_on(int level) const { return *d_symbols[level]; }

    /// The children on `level` of the current path. Each increment is
    /// |y_j - sum_i R_ji s_i|² + prior_cost[label], the noise having unit variance.
    void expand(int level, double distance, const double* prior_cost, siblings& out) const
    {
        const triangular_block& block = d_task.block;
        const constellation& symbols = symbols_on(level);
        double re = block.y_re[level][d_lane];
        double im = block.y_im[level][d_lane];
        for (int i = level + 1; i < block.levels; ++i) {
            const double r_re = block.r_re[level][i][d_lane];
            const double r_im = block.r_im[level][i][d_lane];
            const constellation& above = symbols_on(i);
            re -= r_re * above.re[path[i]] - r_im * above.im[path[i]];
            im -= r_re * above.im[path[i]] + r_im * above.re[path[i]];
        }
        const double diagonal = block.r_re[level][level][d_lane];
        for (int label = 0; label < symbols.size; ++label) {
            const double error_re = re - diagonal * symbols.re[label];
            const double error_im = im - diagonal * symbols.im[label];
            const double increment = error_re * error_re + error_im * error_im +
                                     (prior_cost ? prior_cost[label] : 0) +
                                     (block.regularised ? symbols.energy_gap[label] : 0);
            out.d_children[label] = {distance + increment, label};
        }
        out.d_left = symbols.size;
    }

    /// Counts a visit, or returns false if the budget is spent. The first leaf is always
    /// reached.
    bool enter_node()
    {
        if (nodes >= std::max<int64_t>(d_task.max_nodes, d_task.block.levels)) {
            budget_hit = true;
            return false;
        }
        if (++nodes % 4096 == 0)
            d_task.poll();
        return true;
    }

    std::array<int, max_levels> path{}; ///< the label on each level
    int64_t nodes = 0;                  ///< leaves included, root excluded
    bool budget_hit = false;

private:
    const search_task& d_task;
    int d_lane;
    std::array<const constellation*, max_levels> d_symbols{};
};

} // namespace gr::turbomimo
