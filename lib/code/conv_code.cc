// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/bits.h"
#include "base/require.h"
#include <gnuradio/turbomimo/conv_code.h>

#include <algorithm>
#include <numeric>
#include <utility>

namespace gr::turbomimo
{
namespace
{

unsigned magnitude(int generator)
{
    return generator < 0 ? 0U - static_cast<unsigned>(generator) : generator;
}

/// The greatest common divisor of two polynomials over GF(2).
unsigned common_factor(unsigned a, unsigned b)
{
    while (a != 0 && b != 0) {
        if (a < b)
            std::swap(a, b);
        a ^= b << (highest_bit(a) - highest_bit(b));
    }
    return a | b;
}

/// A polynomial with the newest bit in bit 0.
unsigned taps_of(unsigned polynomial, int memory)
{
    unsigned taps = 0;
    for (int age = 0; age <= memory; ++age)
        taps |= ((polynomial >> (memory - age)) & 1U) << age;
    return taps;
}

/// By state: how it differs from the state that `steps` zeros lead to.
std::vector<uint8_t> drift(const conv_code& code, size_t steps)
{
    const unsigned states = code.states();
    std::vector<uint8_t> reached(states), leap(states), twice(states);
    std::iota(reached.begin(), reached.end(), 0);
    for (unsigned state = 0; state < states; ++state)
        leap[state] = (2 * state | code.input(2 * state)) & (states - 1);
    for (; steps > 0; steps /= 2, leap.swap(twice))
        for (unsigned state = 0; state < states; ++state) {
            reached[state] = steps % 2 ? leap[reached[state]] : reached[state];
            twice[state] = leap[leap[state]];
        }
    for (unsigned state = 0; state < states; ++state)
        reached[state] ^= state;
    return reached;
}

/// The state in which these bits leave the encoder as they found it.
unsigned circulation_state(const conv_code& code, const uint8_t* bits, size_t steps)
{
    code.require_length(steps);
    unsigned state = 0;
    for (size_t step = code.recursive() ? 0 : steps - code.memory(); step < steps; ++step)
        state = (2 * state | code.input(2 * state | (bits[step] & 1U))) & (code.states() - 1);
    if (!code.recursive())
        return state;
    const std::vector<uint8_t> drifts = drift(code, steps); // the encoder is linear
    return std::find(drifts.begin(), drifts.end(), state) - drifts.begin();
}

} // namespace

conv_code::conv_code(std::vector<int> generators) : conv_code(std::move(generators), 0, false)
{
}

conv_code::conv_code(std::vector<int> generators, int feedback, bool tail_biting)
    : d_generators(std::move(generators)), d_feedback(feedback), d_tail_biting(tail_biting)
{
    require_range("the number of generators", d_generators.size(), size_t{1},
                  size_t{max_outputs});
    require(feedback >= 0, "feedback must be positive, not ", feedback);
    unsigned all = feedback;
    unsigned factor = 0;
    for (const int generator : d_generators) {
        require(generator != 0, "generators must be positive, or negative to invert, not 0");
        all |= magnitude(generator);
        factor = common_factor(factor, magnitude(generator));
    }
    d_memory = highest_bit(all);
    require(d_memory >= 2 && d_memory <= 8,
            "generators must have a constraint length from 3 to 9, not ", d_memory + 1,
            " (write them in octal, as in 0o133)");
    require(feedback == 0 || highest_bit(feedback) == d_memory, "feedback must have all ",
            d_memory + 1, " bits of the longest generator, since its first is the current bit");
    if (feedback == 1 << d_memory)
        d_feedback = 0;
    require(!tail_biting || (factor & (factor - 1)) == 0,
            "a tail-biting code's generators must have no common factor, or different inputs "
            "could give one codeword");
    require(!tail_biting || !recursive() || parity_of(feedback),
            "a feedback with an even number of taps cannot be tail-biting at any length");

    d_output.assign(size_t{2} << d_memory, 0);
    d_input.resize(d_output.size());
    for (int i = 0; i < outputs(); ++i) {
        const unsigned taps = taps_of(magnitude(d_generators[i]), d_memory);
        for (unsigned history = 0; history < d_output.size(); ++history)
            d_output[history] |= (parity_of(history & taps) ^ (d_generators[i] < 0)) << i;
    }
    const unsigned taps = taps_of(d_feedback, d_memory) | 1U;
    for (unsigned history = 0; history < d_input.size(); ++history)
        d_input[history] = parity_of(history & taps);
}

bool conv_code::takes_length(size_t steps) const
{
    if (!d_tail_biting)
        return true;
    if (!recursive() || steps < static_cast<size_t>(d_memory))
        return steps >= static_cast<size_t>(d_memory);
    const std::vector<uint8_t> drifts = drift(*this, steps);
    return std::count(drifts.begin(), drifts.end(), 0) == 1;
}

void conv_code::require_length(size_t steps) const
{
    require(!d_tail_biting || steps >= static_cast<size_t>(d_memory),
            "this tail-biting code needs at least ", d_memory, " input bits, not ", steps);
    require(takes_length(steps), "this recursive code cannot be tail-biting over ", steps,
            " input bits, a multiple of a period of its feedback; take one more or fewer");
}

void conv_code::encode(const uint8_t* bits, size_t steps, uint8_t* coded) const
{
    encode(bits, steps, coded, false);
}

void conv_code::encode(const uint8_t* bits, size_t steps, uint8_t* coded, bool terminated) const
{
    const unsigned mask = (2U << d_memory) - 1;
    const int count = outputs();
    const uint8_t* table = d_output.data();
    const uint8_t* feedback = recursive() ? d_input.data() : nullptr;
    const size_t tail = terminated && !d_tail_biting ? d_memory : 0;
    unsigned history = d_tail_biting ? circulation_state(*this, bits, steps) : 0;
    for (size_t step = 0; step < steps; ++step) {
        history = history << 1 & mask;
        if (step + tail < steps)
            history |= (bits[step] & 1U) ^ (feedback ? feedback[history] : 0U);
        const unsigned word = table[history];
        for (int i = 0; i < count; ++i)
            *coded++ = (word >> i) & 1U;
    }
}

} // namespace gr::turbomimo
