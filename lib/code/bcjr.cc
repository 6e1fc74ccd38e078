// SPDX-License-Identifier: GPL-3.0-or-later
// Chooses a kernel. The fast ones know only a shift register that starts at zero, so recursive
// and tail-biting codes are brought to that form here.
#include "code/bcjr.h"
#include "code/rough_viterbi.h"

namespace gr::turbomimo
{
namespace
{

/// In constraint lengths. A tail-biting frame shorter than this is decoded from every state,
/// and a longer one with this much of its other end on each side. Survivors merge in 16 even
/// at rate 5/6, as in rough_viterbi.cc.
constexpr size_t merge_depth = 16;

size_t merge_steps(const conv_code& code) { return merge_depth * (code.memory() + 1); }

bool from_every_state(const bcjr_task& task, bcjr_metric metric)
{
    return task.code.tail_biting() && task.steps < merge_steps(task.code) &&
           metric != bcjr_metric::fixed_point;
}

/// A tail-biting frame with its ends repeated, for wrap-around decoding. Erasures come first,
/// which lead from the zero state to every state at no cost.
template <class Llr>
struct wrapped {
    wrapped(const conv_code& code, const Llr* given, size_t count)
        : first(code.memory() + merge_steps(code)), steps(first + count + merge_steps(code)),
          llrs(steps * code.outputs())
    {
        const size_t size = count * code.outputs();
        size_t from = (size - merge_steps(code) * code.outputs() % size) % size;
        for (size_t at = code.memory() * code.outputs(); at < llrs.size(); from = 0) {
            const size_t piece = std::min(size - from, llrs.size() - at);
            std::copy_n(given + from, piece, &llrs[at]);
            at += piece;
        }
    }

    size_t first; ///< the step at which the frame starts
    size_t steps;
    std::vector<Llr> llrs;
};

/// Turns the bits that entered the register into the encoder's input.
void undo_feedback(const conv_code& code, uint8_t* bits, size_t steps)
{
    const unsigned mask = 2 * code.states() - 1;
    unsigned history = 0;
    for (size_t step = 0; code.recursive() && step < steps; ++step) {
        history = (history << 1 | bits[step]) & mask;
        bits[step] = code.input(history);
    }
}

/// The input bits, by a kernel(llrs, steps, terminated, bits) that finds the register's.
template <class Llr, class Kernel>
bool input_bits(const conv_code& code, const Llr* llrs, size_t steps, bool terminated,
                uint8_t* bits, Kernel kernel)
{
    if (!code.tail_biting()) {
        if (!kernel(llrs, steps, terminated, bits))
            return false;
        undo_feedback(code, bits, steps);
        return true;
    }
    const wrapped<Llr> longer(code, llrs, steps);
    std::vector<uint8_t> found(longer.steps);
    if (!kernel(longer.llrs.data(), longer.steps, false, found.data()))
        return false;
    undo_feedback(code, found.data(), found.size());
    std::copy_n(&found[longer.first], steps, bits);
    return true;
}

void from_zero_state(const bcjr_task& task, bcjr_metric metric)
{
    const bool log_map = metric == bcjr_metric::log_map;
    // The fast kernels' `info` is of the register's bits.
    const bool fast = !log_map && !(task.info && task.code.recursive());
    if (fast && ((metric == bcjr_metric::fixed_point && fixed_bcjr(task)) || simd_bcjr(task)))
        return;
    generic_bcjr(task, log_map);
}

} // namespace

void exact_bcjr(const bcjr_task& task, bool log_map)
{
    (task.code.tail_biting() ? tail_biting_bcjr : generic_bcjr)(task, log_map);
}

void bcjr(const bcjr_task& task, bcjr_metric metric)
{
    const conv_code& code = task.code;
    if (from_every_state(task, metric)) {
        tail_biting_bcjr(task, metric == bcjr_metric::log_map);
    } else if (!code.tail_biting()) {
        from_zero_state(task, metric);
    } else {
        const wrapped<float> longer(code, task.llrs, task.steps);
        std::vector<float> extrinsic(task.extrinsic ? longer.llrs.size() : 0);
        std::vector<float> info(task.info ? longer.steps : 0);
        from_zero_state({code, longer.llrs.data(), longer.steps, false,
                         task.extrinsic ? extrinsic.data() : nullptr,
                         task.info ? info.data() : nullptr, task.poll},
                        metric);
        if (task.extrinsic)
            std::copy_n(&extrinsic[longer.first * code.outputs()], task.steps * code.outputs(),
                        task.extrinsic);
        if (task.info)
            std::copy_n(&info[longer.first], task.steps, task.info);
    }
}

bool viterbi(const bcjr_task& task, uint8_t* bits, bcjr_metric metric)
{
    if (metric == bcjr_metric::log_map || from_every_state(task, metric))
        return false;
    const auto kernel = [&](const float* llrs, size_t steps, bool terminated, uint8_t* found) {
        const bcjr_task own{task.code, llrs, steps, terminated, nullptr, nullptr, task.poll};
        return (metric == bcjr_metric::fixed_point && fixed_viterbi(own, found)) ||
               simd_viterbi(own, found);
    };
    return input_bits(task.code, task.llrs, task.steps, task.terminated, bits, kernel);
}

bool guess_input(const conv_code& code, const int8_t* levels, size_t steps, bool terminated,
                 uint8_t* bits)
{
    return input_bits(code, levels, steps, terminated, bits,
                      [&](auto... trellis) { return rough_viterbi(code, trellis...); });
}

} // namespace gr::turbomimo
