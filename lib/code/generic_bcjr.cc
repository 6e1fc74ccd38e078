// SPDX-License-Identifier: GPL-3.0-or-later
// Metrics are costs, -ln P up to a constant. A branch is its `history`: the state it leaves,
// shifted up, with the new bit in bit 0. Its low bits are the state it enters.
#include "code/bcjr.h"

#include <array>
#include <cmath>

namespace gr::turbomimo
{
namespace
{

template <bool LogMap>
class decoder
{
public:
    explicit decoder(const bcjr_task& task)
        : d_task(task), d_code(task.code), d_states(d_code.states()), d_alpha(d_states),
          d_beta(d_states), d_next(d_states), d_kept(std::min(task.steps, window) * d_states)
    {
    }

    void from_zero_state() { run(0, d_task.terminated); }

    /// The codewords are those that return to their first state, whichever that is.
    void from_every_state()
    {
        const size_t coded_bits = d_task.steps * d_code.outputs();
        d_info_costs.assign(d_task.info ? d_task.steps : 0, {never, never});
        d_extrinsic_costs.assign(d_task.extrinsic ? coded_bits : 0, {never, never});
        d_summing = true;
        for (int state = 0; state < d_states; ++state)
            run(state, true);
    }

private:
    /// Of a bit's being 0, and 1.
    using bit_costs = std::array<double, 2>;

    static constexpr size_t window = 1024;
    static constexpr double never = 4.0 * unreachable;

    void run(int start, bool returns)
    {
        std::fill(d_alpha.begin(), d_alpha.end(), unreachable);
        std::fill(d_beta.begin(), d_beta.end(), returns ? unreachable : 0);
        d_alpha[start] = d_beta[start] = 0;
        const auto ahead = [this](size_t first, size_t count) {
            for (size_t i = 0; i < count; ++i)
                forward(first + i, &d_kept[i * d_states]);
        };
        in_windows(d_task, window, d_alpha, ahead, [&](size_t first, size_t count) {
            ahead(first, count);
            for (size_t i = count; i-- > 0;)
                backward(first + i, &d_kept[i * d_states]);
        });
    }

    /// The cost of either of two events.
    static double either(double a, double b)
    {
        const double gap = std::abs(a - b);
        return std::min(a, b) - (LogMap && gap < 25 ? std::log1p(std::exp(-gap)) : 0);
    }

    /// Counts the earlier runs' paths too, whose costs are in `sums`.
    float to_llr(bit_costs cost, std::vector<bit_costs>& sums, size_t bit) const
    {
        if (d_summing)
            cost = sums[bit] = {either(sums[bit][0], cost[0]), either(sums[bit][1], cost[1])};
        return finite_llr(static_cast<float>(cost[0] - cost[1]));
    }

    void normalise_into(std::vector<double>& metrics)
    {
        const double least = d_summing ? 0 : *std::min_element(d_next.begin(), d_next.end());
        for (int state = 0; state < d_states; ++state)
            metrics[state] = d_next[state] - least;
    }

    /// Only a bit that contradicts its LLR costs anything, so an infinite LLR does not swamp
    /// the paths that agree with it.
    void price_words(size_t step)
    {
        d_word_cost[0] = 0;
        for (int i = 0; i < d_code.outputs(); ++i) {
            const double llr = finite_llr(d_task.llrs[step * d_code.outputs() + i]);
            d_bit_cost[i] = {std::max(0.0, llr), std::max(0.0, -llr)};
            for (int word = 0; word < 1 << i; ++word) {
                d_word_cost[word | 1 << i] = d_word_cost[word] + d_bit_cost[i][1];
                d_word_cost[word] += d_bit_cost[i][0];
            }
        }
    }

    double branch_cost(int history) const { return d_word_cost[d_code.output(history)]; }

    void forward(size_t step, double* kept)
    {
        std::copy(d_alpha.begin(), d_alpha.end(), kept);
        price_words(step);
        for (int state = 0; state < d_states; ++state) {
            const int other = state + d_states;
            d_next[state] = either(kept[state >> 1] + branch_cost(state),
                                   kept[other >> 1] + branch_cost(other));
        }
        normalise_into(d_alpha);
    }

    void backward(size_t step, const double* alpha)
    {
        price_words(step);
        std::fill_n(d_through.begin(), 1 << d_code.outputs(), never);
        bit_costs input = {never, never};
        for (int state = 0; state < d_states; ++state) {
            double onward[2];
            for (int bit = 0; bit < 2; ++bit) {
                const int history = 2 * state + bit;
                const double beta = d_beta[history & (d_states - 1)];
                onward[bit] = beta + branch_cost(history);
                double& given = input[d_code.input(history)];
                given = either(given, alpha[state] + onward[bit]);
                double& through = d_through[d_code.output(history)];
                through = either(through, alpha[state] + beta);
            }
            d_next[state] = either(onward[0], onward[1]);
        }
        normalise_into(d_beta);
        if (d_task.info)
            d_task.info[step] = to_llr(input, d_info_costs, step);
        for (int i = 0; d_task.extrinsic && i < d_code.outputs(); ++i) {
            const size_t bit = step * d_code.outputs() + i;
            d_task.extrinsic[bit] = to_llr(extrinsic(i), d_extrinsic_costs, bit);
        }
    }

    /// Leaves the bit's own cost out, since subtracting a large one afterwards would round
    /// badly.
    bit_costs extrinsic(int output) const
    {
        bit_costs cost = {never, never};
        for (int word = 0; word < 1 << d_code.outputs(); ++word) {
            double total = d_through[word];
            for (int i = 0; i < d_code.outputs(); ++i)
                total += i == output ? 0 : d_bit_cost[i][(word >> i) & 1];
            double& slot = cost[(word >> output) & 1];
            slot = either(slot, total);
        }
        return cost;
    }

    const bcjr_task& d_task;
    const conv_code& d_code;
    int d_states;
    std::vector<double> d_alpha, d_beta, d_next, d_kept;
    /// Over several runs, whose metrics compare only if they are not normalised.
    bool d_summing = false;
    std::vector<bit_costs> d_info_costs, d_extrinsic_costs;
    std::array<bit_costs, conv_code::max_outputs> d_bit_cost{};
    std::array<double, 1 << conv_code::max_outputs> d_word_cost{};
    /// By output word: the cost of the paths through it, less the branch's own.
    std::array<double, 1 << conv_code::max_outputs> d_through{};
};

} // namespace

void generic_bcjr(const bcjr_task& task, bool log_map)
{
    if (log_map)
        decoder<true>(task).from_zero_state();
    else
        decoder<false>(task).from_zero_state();
}

void tail_biting_bcjr(const bcjr_task& task, bool log_map)
{
    if (log_map)
        decoder<true>(task).from_every_state();
    else
        decoder<false>(task).from_every_state();
}

} // namespace gr::turbomimo
