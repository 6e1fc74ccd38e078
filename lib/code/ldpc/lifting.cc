// SPDX-License-Identifier: GPL-3.0-or-later
// Progressive edge growth (Hu, Eleftheriou and Arnold, 2005), a block at a time. Cycles are
// measured by their bits and by their approximate cycle extrinsic degree (Tian et al., 2004).
#include "code/ldpc/lifting.h"
#include "base/bits.h"
#include "base/require.h"
#include "code/ldpc/encoder.h"

#include <algorithm>
#include <numeric>
#include <random>

namespace gr::turbomimo
{
namespace
{

using block = ldpc_graph::block;

/// Cycles of this cost or more are all alike.
constexpr int harmless = 64;
/// The best shifts that are checked for cycles which use their block more than once.
constexpr int candidates = 12;

class growing_graph
{
public:
    growing_graph(const base_matrix& base, int layers, int lifting)
        : d_lifting(lifting), d_layers(layers), d_columns(base.size())
    {
        for (const uint32_t rows : base)
            d_cost.push_back(std::max(1, 2 * static_cast<int>(hwy::PopCount(rows)) - 3));
    }

    /// Adds a block with the shift whose cheapest cycle costs the most.
    void grow(int layer, int column, std::mt19937& random)
    {
        std::vector<uint8_t> direct = costs_from(column, nullptr);
        rule_out_squares(column, direct);
        // Bit 0 of the column would meet this check.
        const auto check = [&](int shift) { return check_of({layer, column, shift}, 0); };
        std::vector<int> shifts(d_lifting);
        for (int i = 0; i < d_lifting; ++i) { // std::shuffle differs between libraries
            const auto other = random() % (i + 1);
            shifts[i] = shifts[other];
            shifts[other] = i;
        }
        std::stable_sort(shifts.begin(), shifts.end(),
                         [&](int a, int b) { return direct[check(a)] > direct[check(b)]; });
        block best{layer, column, shifts[0]};
        int best_cost = 0;
        for (int i = 0; i < std::min(candidates, d_lifting); ++i) {
            if (direct[check(shifts[i])] <= best_cost)
                break;
            const block tried{layer, column, shifts[i]};
            add(tried);
            const int cost = costs_from(column, &tried)[check(tried.shift)];
            d_layers[layer].pop_back();
            d_columns[column].pop_back();
            if (cost > best_cost) {
                best = tried;
                best_cost = cost;
            }
        }
        add(best);
    }

    ldpc_graph graph() const
    {
        std::vector<block> sorted;
        for (std::vector<block> layer : d_layers) {
            std::sort(layer.begin(), layer.end(),
                      [](const block& a, const block& b) { return a.column < b.column; });
            sorted.insert(sorted.end(), layer.begin(), layer.end());
        }
        return {d_lifting, static_cast<int>(d_layers.size()),
                static_cast<int>(d_columns.size()), std::move(sorted)};
    }

private:
    void add(const block& b)
    {
        d_layers[b.layer].push_back(b);
        d_columns[b.column].push_back(b);
    }

    int check_of(const block& b, int bit) const
    {
        return b.layer * d_lifting + bit - b.shift + (bit < b.shift ? d_lifting : 0);
    }

    /// Cycles of two bits mislead the decoder, however heavy their columns are.
    void rule_out_squares(int column, std::vector<uint8_t>& costs) const
    {
        for (const block& own : d_columns[column])
            for (const block& in : d_layers[own.layer])
                for (const block& out : d_columns[in.column])
                    costs[check_of(out, (check_of(own, 0) + in.shift) % d_lifting)] = 0;
    }

    /// Dijkstra's search from bit 0 of a column to every check. With `closing`, it leaves out
    /// that block's edge at this bit, and ends on reaching its other end.
    std::vector<uint8_t> costs_from(int column, const block* closing) const
    {
        const int goal = closing ? check_of(*closing, 0) : -1;
        std::vector<uint8_t> costs(d_layers.size() * d_lifting, harmless);
        std::vector<std::vector<int>> by_cost(harmless);
        const auto reach = [&](int check, int cost) {
            if (cost < costs[check]) {
                costs[check] = cost;
                by_cost[cost].push_back(check);
            }
        };
        for (const block& b : d_columns[column])
            if (check_of(b, 0) != goal)
                reach(check_of(b, 0), 0);
        for (int cost = 0; cost < (closing ? costs[goal] : harmless); ++cost)
            for (const int check : by_cost[cost]) {
                if (costs[check] < cost)
                    continue;
                for (const block& in : d_layers[check / d_lifting]) {
                    const int bit = (check + in.shift) % d_lifting;
                    if (in.column != column || bit != 0)
                        for (const block& out : d_columns[in.column])
                            reach(check_of(out, bit), cost + d_cost[in.column]);
                }
            }
        return costs;
    }

    int d_lifting;
    std::vector<std::vector<block>> d_layers, d_columns;
    /// By column: 1 for the bit, and 2 for each check that a cycle leaves unsatisfied.
    std::vector<int> d_cost;
};

bool is_systematic(const ldpc_graph& graph)
{
    const int k = graph.bits() - graph.rows();
    return ldpc_encoder(graph.expanded(), k).info_columns().back() == k - 1;
}

} // namespace

ldpc_graph lift(const base_matrix& base, int lifting)
{
    const int layers = highest_bit(*std::max_element(base.begin(), base.end())) + 1;
    const int columns = static_cast<int>(base.size());
    require_range("lifting", lifting, 1, ldpc_code::max_side / columns);
    // The lightest columns make the worst cycles, so they choose first.
    std::vector<int> order(columns);
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(), [&](int a, int b) {
        return hwy::PopCount(base[a]) < hwy::PopCount(base[b]);
    });
    // NOLINTNEXTLINE(cert-msc32-c,cert-msc51-cpp): the same graph every time
    std::mt19937 random(lifting);
    for (int attempt = 0; attempt < 100; ++attempt) {
        growing_graph growing(base, layers, lifting);
        for (const int column : order)
            for (int layer = 0; layer < layers; ++layer)
                if (base[column] >> layer & 1U)
                    growing.grow(layer, column, random);
        if (ldpc_graph graph = growing.graph(); is_systematic(graph))
            return graph;
    }
    throw std::invalid_argument("the base matrix's last columns are not independent");
}

} // namespace gr::turbomimo
