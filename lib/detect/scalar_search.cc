// SPDX-License-Identifier: GPL-3.0-or-later
// C. Studer and H. Bölcskei, "Soft-input soft-output sphere decoding", IEEE ISIT 2008, step by
// step. LLRs here are ln P(1) / P(0), so bit 1 plays the part of the paper's x = +1.
#include "detect/scalar_tree.h"

#include <cmath>

namespace gr::turbomimo
{
namespace
{

class single_tree_search
{
public:
    single_tree_search(search_task& task, int lane, bool tight_priors)
        : d_task(task), d_tree(task, lane), d_lane(lane), d_levels(task.block.levels)
    {
        for (int level = 0; level < d_levels; ++level) {
            for (int b = 0; b < bits_on(level); ++b) {
                d_prior[level][b] = task.prior(lane, level, b);
                d_counter_metric[level][b] = infinity;
            }
            tabulate_prior_cost(level, tight_priors);
        }
    }

    void run()
    {
        visit_children(d_levels - 1, 0);
        const double limit = d_task.finish(d_lane, d_tree.nodes, d_tree.budget_hit);
        for (int level = 0; level < d_levels; ++level) {
            d_task.labels[d_lane][d_task.stream(d_lane, level)] = d_map_label[level];
            for (int b = 0; b < bits_on(level); ++b) {
                const double llr =
                    map_sign(level, b) * (d_counter_metric[level][b] - d_map_metric);
                // The paper's clipping rule bounds one side only: a prior that outvotes the
                // channel leaves the counter metric far below the MAP metric.
                d_task.extrinsic[d_task.offset(d_lane, level) + b] =
                    static_cast<float>(std::clamp(llr, -limit, limit));
            }
        }
    }

private:
    /// Section II-B: sum_b (|L| - x L) / 2, which needs no transcendental function and is
    /// smaller than -ln P(s) by a constant.
    void tabulate_prior_cost(int level, bool tight)
    {
        double constant = 0;
        for (int b = 0; !tight && b < bits_on(level); ++b)
            constant += std::log1p(std::exp(-std::abs(d_prior[level][b])));
        for (int label = 0; label < 1 << bits_on(level); ++label) {
            double cost = constant;
            for (int b = 0; b < bits_on(level); ++b)
                cost +=
                    (std::abs(d_prior[level][b]) - sign(label, level, b) * d_prior[level][b]) /
                    2;
            d_prior_cost[level][label] = cost;
        }
    }

    int bits_on(int level) const { return d_tree.symbols_on(level).bits; }
    int bit(int label, int level, int b) const
    {
        return d_tree.symbols_on(level).bit(label, b);
    }
    double sign(int label, int level, int b) const { return 2 * bit(label, level, b) - 1; }
    double map_sign(int level, int b) const { return sign(d_map_label[level], level, b); }

    bool differs_from_map(int level, int b) const
    {
        return bit(d_tree.path[level] ^ d_map_label[level], level, b);
    }

    /// The paper's f and its inverse, for the current MAP hypothesis.
    double to_extrinsic(double metric, int level, int b) const
    {
        return metric - map_sign(level, b) * d_prior[level][b];
    }
    double to_intrinsic(double metric, int level, int b) const
    {
        return metric + map_sign(level, b) * d_prior[level][b];
    }

    /// Section III-C: the largest metric that a leaf below the path's node on `level` could
    /// still improve. The paper leaves the MAP metric out, but clipping can take every counter
    /// metric below it, and the MAP solution would be pruned.
    double pruning_bound(int level) const
    {
        double bound = d_map_metric;
        for (int i = 0; i < d_levels; ++i)
            for (int b = 0; b < bits_on(i); ++b)
                if (i < level || differs_from_map(i, b)) // the sets A_2 and A_1
                    bound = std::max(bound, to_intrinsic(d_counter_metric[i][b], i, b));
        return bound;
    }

    void visit_children(int level, double distance)
    {
        scalar_tree::siblings children;
        d_tree.expand(level, distance, d_prior_cost[level], children);
        double parent_bound = pruning_bound(level + 1);
        while (!children.empty() && !d_tree.budget_hit) {
            const auto child = children.pop();
            if (child.distance > parent_bound)
                return; // and so are all the later siblings
            d_tree.path[level] = child.label;
            if (child.distance > pruning_bound(level) || !d_tree.enter_node())
                continue;
            if (level > 0)
                visit_children(level - 1, child.distance);
            else if (child.distance < d_map_metric)
                update_map_hypothesis(child.distance);
            else
                update_counter_metrics(child.distance);
            parent_bound = pruning_bound(level + 1);
        }
    }

    /// Section III-A case i, then the clipping rule of Section III-B.
    void update_map_hypothesis(double metric)
    {
        const auto former_label = d_map_label;
        const double former_metric = d_map_metric;
        d_map_label = d_tree.path;
        d_map_metric = metric;
        for (int level = 0; level < d_levels; ++level)
            for (int b = 0; b < bits_on(level); ++b) {
                double& counter = d_counter_metric[level][b];
                if (bit(former_label[level] ^ d_map_label[level], level, b))
                    counter = to_extrinsic(former_metric, level, b);
                counter = std::min(counter, d_map_metric + d_task.llr_max);
            }
    }

    /// Section III-A case ii.
    void update_counter_metrics(double metric)
    {
        for (int level = 0; level < d_levels; ++level)
            for (int b = 0; b < bits_on(level); ++b)
                if (differs_from_map(level, b))
                    d_counter_metric[level][b] =
                        std::min(d_counter_metric[level][b], to_extrinsic(metric, level, b));
    }

    search_task& d_task;
    scalar_tree d_tree;
    int d_lane;
    int d_levels;
    double d_prior[max_levels][max_symbol_bits];
    double d_prior_cost[max_levels][max_points];
    std::array<int, max_levels> d_map_label{};            ///< x^MAP
    double d_map_metric = infinity;                       ///< lambda^MAP
    double d_counter_metric[max_levels][max_symbol_bits]; ///< the extrinsic metrics Lambda
};

} // namespace

void scalar_search(search_task& task, bool tight_priors)
{
    for (int lane = 0; lane < task.block.count; ++lane)
        if (!task.erased(lane))
            single_tree_search(task, lane, tight_priors).run();
}

} // namespace gr::turbomimo
