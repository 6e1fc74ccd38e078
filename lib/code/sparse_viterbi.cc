// SPDX-License-Identifier: GPL-3.0-or-later
// The code's inverse turns the LLRs' signs into input bits, which are right except near a wrong
// sign. Encoding them again shows where those places are. The code is linear, so Viterbi can
// search for the correction alone, with the stretches that need none cut out.
#include "code/sparse_viterbi.h"

#include <array>
#include <optional>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "code/sparse_viterbi.cc"
#include <hwy/foreach_target.h>

#include "base/complex_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

/// For each 16 steps, a word of each output's signs.
void pack_signs(const float* llrs, size_t words, uint16_t* first, uint16_t* second)
{
    const auto positive = [](vfloat values) {
        uint8_t bytes[8] = {};
        hn::StoreMaskBits(df, values > hn::Zero(df), bytes);
        return lanes > 8 ? bytes[0] | bytes[1] << 8 : bytes[0];
    };
    for (size_t word = 0; word < words; ++word) {
        int signs[2] = {};
        for (int step = 0; step < 16; step += lanes) {
            vfloat llr[2];
            hn::LoadInterleaved2(df, llrs + 2 * (16 * word + step), llr[0], llr[1]);
            signs[0] |= positive(llr[0]) << step;
            signs[1] |= positive(llr[1]) << step;
        }
        first[word] = signs[0];
        second[word] = signs[1];
    }
}

/// Negates those of 16 steps' LLRs whose bits are set in their output's word.
void flip_signs(float* llrs, int first, int second)
{
    HWY_ALIGN static constexpr int32_t bit_of_step[16] = {
        1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192, 16384, 32768};
    for (int step = 0; step < 16; step += lanes) {
        const auto flipped = [&](vfloat llr, int word) {
            const vmask set = has_bit(hn::Set(di, word), hn::Load(di, bit_of_step + step));
            return hn::IfThenElse(set, hn::Neg(llr), llr);
        };
        vfloat llr[2];
        hn::LoadInterleaved2(df, llrs + 2 * step, llr[0], llr[1]);
        hn::StoreInterleaved2(flipped(llr[0], first), flipped(llr[1], second), df,
                              llrs + 2 * step);
    }
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(pack_signs);
HWY_EXPORT(flip_signs);

namespace
{

constexpr size_t word_steps = 16;
/// The clean steps kept on each side of a disagreement, in which a correction can end.
constexpr int margin = 12;

/// One bit per step.
using bit_sequence = std::vector<uint16_t>;
/// Over GF(2), with the coefficient of a delay of k steps in bit k.
using polynomial_pair = std::array<unsigned, 2>;

polynomial_pair generators_of(const conv_code& code)
{
    polynomial_pair taps{};
    for (int age = 0; age <= code.memory(); ++age)
        for (int i = 0; i < 2; ++i)
            taps[i] |= ((code.output(1U << age) >> i) & 1U) << age;
    return taps;
}

/// The pair with a g[0] + b g[1] = 1, by Euclid's algorithm. A catastrophic code has none.
std::optional<polynomial_pair> inverse_of(polynomial_pair rest)
{
    polynomial_pair factors[2] = {{1, 0}, {0, 1}};
    while (rest[0] != 0 && rest[1] != 0) {
        const int high = rest[1] > rest[0];
        const int shift = __builtin_clz(rest[1 - high]) - __builtin_clz(rest[high]);
        rest[high] ^= rest[1 - high] << shift;
        for (int i = 0; i < 2; ++i)
            factors[high][i] ^= factors[1 - high][i] << shift;
    }
    const int divisor = rest[0] == 0;
    return rest[divisor] == 1 ? std::optional(factors[divisor]) : std::nullopt;
}

void add_product(const bit_sequence& in, unsigned polynomial, bit_sequence& sum)
{
    for (; polynomial != 0; polynomial &= polynomial - 1) {
        const int delay = __builtin_ctz(polynomial);
        sum[0] ^= in[0] << delay;
        for (size_t i = 1; i < in.size(); ++i)
            sum[i] ^= in[i] << delay | in[i - 1] >> (word_steps - delay);
    }
}

void clear_from(size_t step, bit_sequence& sequence)
{
    for (size_t i = step / word_steps; i < sequence.size(); ++i)
        sequence[i] &= i == step / word_steps ? (1U << step % word_steps) - 1 : 0;
}

void unpack(const bit_sequence& sequence, size_t steps, uint8_t* bits)
{
    static const auto bits_of_byte = [] {
        std::array<std::array<uint8_t, 8>, 256> table{};
        for (int byte = 0; byte < 256; ++byte)
            for (int i = 0; i < 8; ++i)
                table[byte][i] = (byte >> i) & 1;
        return table;
    }();
    size_t step = 0;
    for (; step + word_steps <= steps; step += word_steps) {
        const unsigned word = sequence[step / word_steps];
        std::copy_n(bits_of_byte[word & 255].data(), 8, bits + step);
        std::copy_n(bits_of_byte[word >> 8].data(), 8, bits + step + 8);
    }
    for (; step < steps; ++step)
        bits[step] = (sequence.back() >> step % word_steps) & 1;
}

class guess
{
public:
    void make(const bcjr_task& task, polynomial_pair generators, polynomial_pair inverse)
    {
        const size_t whole = task.steps / word_steps;
        for (bit_sequence* sequence : {&input, &d_signs[0], &d_signs[1], &coded[0], &coded[1]})
            sequence->assign(whole + 1, 0);
        const auto pack = TURBOMIMO_DISPATCH(pack_signs);
        pack(task.llrs, whole, d_signs[0].data(), d_signs[1].data());
        float last[2 * word_steps] = {};
        std::copy(task.llrs + 2 * word_steps * whole, task.llrs + 2 * task.steps, last);
        pack(last, 1, &d_signs[0].back(), &d_signs[1].back());

        for (int i = 0; i < 2; ++i)
            add_product(d_signs[i], inverse[i], input);
        clear_from(task.steps - (task.terminated ? task.code.memory() : 0), input);
        for (int i = 0; i < 2; ++i)
            add_product(input, generators[i], coded[i]);
        find_doubts(task.steps);
    }

    bit_sequence input;
    bit_sequence coded[2];
    std::vector<size_t> doubtful; ///< words

private:
    void find_doubts(size_t steps)
    {
        bit_sequence& wrong = d_signs[0];
        for (size_t i = 0; i < wrong.size(); ++i)
            wrong[i] = (wrong[i] ^ coded[0][i]) | (d_signs[1][i] ^ coded[1][i]);
        wrong.push_back(0);
        clear_from(steps, wrong);
        doubtful.clear();
        unsigned before = 0;
        for (size_t i = 0; i * word_steps < steps; before = wrong[i++])
            if ((before >> (word_steps - margin) | wrong[i] |
                 (wrong[i + 1] & ((1U << margin) - 1))) != 0)
                doubtful.push_back(i);
    }

    bit_sequence d_signs[2];
};

} // namespace

bool sparse_viterbi(const bcjr_task& task, uint8_t* bits, bcjr_metric metric)
{
    if (task.code.outputs() != 2 || task.code.states() != 64 || metric == bcjr_metric::log_map)
        return false;
    const polynomial_pair generators = generators_of(task.code);
    const auto inverse = inverse_of(generators);
    if (!inverse)
        return false;
    thread_local guess first;
    first.make(task, generators, *inverse);
    const std::vector<size_t>& doubtful = first.doubtful;
    if (3 * doubtful.size() * word_steps > 2 * task.steps)
        return false;
    unpack(first.input, task.steps, bits);
    if (doubtful.empty())
        return true;

    const auto length = [&](size_t word) {
        return std::min(word_steps, task.steps - word * word_steps);
    };
    thread_local std::vector<float> llrs;
    thread_local std::vector<uint8_t> correction;
    llrs.resize(2 * word_steps * doubtful.size());
    correction.resize(word_steps * doubtful.size());
    const auto flip = TURBOMIMO_DISPATCH(flip_signs);
    size_t steps = 0;
    for (const size_t word : doubtful) {
        std::copy_n(task.llrs + 2 * word_steps * word, 2 * length(word), &llrs[2 * steps]);
        flip(&llrs[2 * steps], first.coded[0][word], first.coded[1][word]);
        steps += length(word);
    }
    const bool ends_at_zero =
        task.terminated || (doubtful.back() + 1) * word_steps < task.steps;
    if (!viterbi({task.code, llrs.data(), steps, ends_at_zero, nullptr, nullptr, task.poll},
                 correction.data(), metric))
        return false;
    const uint8_t* change = correction.data();
    for (const size_t word : doubtful)
        for (size_t i = 0, count = length(word); i < count; ++i)
            bits[word * word_steps + i] ^= *change++;
    return true;
}

} // namespace gr::turbomimo
#endif
