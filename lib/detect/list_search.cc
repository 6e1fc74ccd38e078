// SPDX-License-Identifier: GPL-3.0-or-later
// B. Hochwald and S. ten Brink, "Achieving near-capacity on a multiple-antenna channel", 2003.
#include "detect/scalar_tree.h"

#include <cmath>

namespace gr::turbomimo
{
namespace
{

/// The LLR of a bit that has the same value all through the list.
constexpr float unopposed_llr = 8.0F;

/// Keeps the `size` nearest leaves in a heap. The radius is the worst of them, once it is full.
void collect(scalar_tree& tree, int level, double distance, size_t size,
             std::vector<candidate>& heap)
{
    scalar_tree::siblings children;
    tree.expand(level, distance, nullptr, children);
    while (!children.empty()) {
        const auto child = children.pop();
        const bool full = heap.size() == size;
        if ((full && child.distance >= heap.front().metric) || !tree.enter_node())
            return;
        tree.path[level] = child.label;
        if (level > 0) {
            collect(tree, level - 1, child.distance, size, heap);
            continue;
        }
        if (full) {
            std::pop_heap(heap.begin(), heap.end());
            heap.pop_back();
        }
        candidate& leaf = heap.emplace_back(candidate{static_cast<float>(child.distance), {}});
        std::copy(tree.path.begin(), tree.path.end(), leaf.labels.begin());
        std::push_heap(heap.begin(), heap.end());
    }
}

void llrs_from_list(search_task& task, int lane, const std::vector<candidate>& list,
                    float limit)
{
    const int levels = task.block.levels;
    // The padding keeps the levels out of each other's cache sets.
    float prior_cost[max_levels][max_points + max_lanes];
    float best[max_levels][max_points + max_lanes];
    for (int level = 0; level < levels; ++level) {
        const constellation& symbols = task.symbols_on(lane, level);
        std::fill_n(best[level], symbols.size, infinity);
        std::fill_n(prior_cost[level], symbols.size, 0.0F);
        for (int b = 0; b < symbols.bits; ++b) {
            const float prior = task.prior(lane, level, b);
            for (int label = 0; label < symbols.size; ++label)
                prior_cost[level][label] +=
                    std::max(0.0F, symbols.bit(label, b) ? -prior : prior);
        }
    }
    candidate map{infinity, {}};
    for (candidate entry : list) {
        for (int level = 0; level < levels; ++level)
            entry.metric += prior_cost[level][entry.labels[level]];
        for (int level = 0; level < levels; ++level) {
            float& slot = best[level][entry.labels[level]];
            slot = std::min(slot, entry.metric);
        }
        map = std::min(map, entry);
    }
    for (int level = 0; level < levels; ++level) {
        const constellation& symbols = task.symbols_on(lane, level);
        task.labels[lane][task.stream(lane, level)] = map.labels[level];
        for (int b = 0; b < symbols.bits; ++b) {
            float least[2] = {infinity, infinity};
            for (int label = 0; label < symbols.size; ++label) {
                float& slot = least[symbols.bit(label, b)];
                slot = std::min(slot, best[level][label]);
            }
            float llr = least[0] - least[1] - task.prior(lane, level, b);
            if (std::isinf(llr))
                llr = std::copysign(unopposed_llr, llr);
            task.extrinsic[task.offset(lane, level) + b] = std::clamp(llr, -limit, limit);
        }
    }
}

} // namespace

void list_search(search_task& task, int list_size, std::vector<candidate>* lists)
{
    for (int lane = 0; lane < task.block.count; ++lane) {
        if (task.erased(lane))
            continue;
        scalar_tree tree(task, lane);
        if (lists[lane].empty())
            collect(tree, task.block.levels - 1, 0, list_size, lists[lane]);
        llrs_from_list(task, lane, lists[lane], task.finish(lane, tree.nodes, tree.budget_hit));
    }
}

} // namespace gr::turbomimo
