// SPDX-License-Identifier: GPL-3.0-or-later
// Inside, an LLR is ln P(0) / P(1), for which the tanh rule needs no signs.
#include "code/bcjr.h"
#include "code/ldpc/layered.h"

#include <cmath>

namespace gr::turbomimo
{
namespace
{

/// Beyond any sum of messages, yet small enough to add them to without rounding them away.
constexpr double largest_input = 1e6;
/// Limits a message to about 35.
constexpr double largest_tanh = 1 - 1e-15;

class word_decoder
{
public:
    word_decoder(const ldpc_graph& graph, const float* llrs)
        : d_graph(graph), d_input(graph.bits()), d_messages(graph.blocks.size() * graph.lifting)
    {
        for (int bit = 0; bit < graph.bits(); ++bit)
            d_input[bit] =
                -std::clamp<double>(finite_llr(llrs[bit]), -largest_input, largest_input);
        d_posterior = d_input;
    }

    void sweep()
    {
        double* messages = d_messages.data();
        for (int row = 0; row < d_graph.rows(); ++row) {
            find_bits(row);
            update_check(messages);
            messages += d_bits.size();
        }
    }

    bool checks_hold()
    {
        for (int row = 0; row < d_graph.rows(); ++row) {
            find_bits(row);
            bool odd = false;
            for (const int bit : d_bits)
                odd ^= d_posterior[bit] < 0;
            if (odd)
                return false;
        }
        return std::count(d_posterior.begin(), d_posterior.end(), 0.0) == 0;
    }

    void write(uint8_t* bits, float* extrinsic) const
    {
        for (int bit = 0; bit < d_graph.bits(); ++bit) {
            bits[bit] = d_posterior[bit] < 0;
            if (extrinsic)
                extrinsic[bit] = static_cast<float>(d_input[bit] - d_posterior[bit]);
        }
    }

    float posterior(int bit) const { return static_cast<float>(-d_posterior[bit]); }

private:
    void find_bits(int row)
    {
        const int layer = row / d_graph.lifting;
        d_bits.clear();
        for (int b = d_graph.layer_start[layer]; b < d_graph.layer_start[layer + 1]; ++b)
            d_bits.push_back(d_graph.bit(d_graph.blocks[b], row % d_graph.lifting));
    }

    /// tanh(message / 2) is the product of tanh(LLR / 2) over the check's other bits, each LLR
    /// being without this check's last message.
    void update_check(double* messages)
    {
        const size_t degree = d_bits.size();
        d_tanh.resize(degree);
        d_product_before.resize(degree);
        double product = 1;
        for (size_t i = 0; i < degree; ++i) {
            d_posterior[d_bits[i]] -= messages[i];
            d_tanh[i] = std::tanh(d_posterior[d_bits[i]] / 2);
            d_product_before[i] = product;
            product *= d_tanh[i];
        }
        double product_after = 1;
        for (size_t i = degree; i-- > 0;) {
            const double others = d_product_before[i] * product_after;
            messages[i] = 2 * std::atanh(std::clamp(others, -largest_tanh, largest_tanh));
            d_posterior[d_bits[i]] += messages[i];
            product_after *= d_tanh[i];
        }
    }

    const ldpc_graph& d_graph;
    std::vector<double> d_input, d_posterior;
    std::vector<double> d_messages; ///< from each check to each of its bits
    std::vector<int> d_bits;        ///< of the check in hand
    std::vector<double> d_tanh, d_product_before;
};

} // namespace

void sum_product(const layered_task& task)
{
    for (size_t word = 0; word < task.words; ++word) {
        const size_t at = word * task.graph.bits();
        word_decoder decoder(task.graph, task.llrs + at);
        bool ok = task.soft != soft_output::always && decoder.checks_hold();
        for (int sweep = 0; sweep < task.sweeps && !ok; ++sweep) {
            decoder.sweep();
            ok = decoder.checks_hold();
            task.poll();
        }
        task.ok[word] = ok;
        for (int bit = 0; task.posterior && bit < task.posterior_bits; ++bit)
            task.posterior[at + bit] = decoder.posterior(bit);
        decoder.write(task.bits + at,
                      task.soft == soft_output::never ? nullptr : task.extrinsic + at);
    }
}

} // namespace gr::turbomimo
