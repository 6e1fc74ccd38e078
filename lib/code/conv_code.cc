// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/bits.h"
#include "base/require.h"
#include <gnuradio/turbomimo/conv_code.h>

#include <algorithm>
#include <utility>

namespace gr::turbomimo
{

conv_code::conv_code(std::vector<int> generators) : d_generators(std::move(generators))
{
    require_range("the number of generators", d_generators.size(), size_t{1},
                  size_t{max_outputs});
    const auto [low, high] = std::minmax_element(d_generators.begin(), d_generators.end());
    require(*low > 0, "generators must be positive, not ", *low);
    d_memory = highest_bit(*high);
    require(d_memory >= 2 && d_memory <= 8,
            "generators must have a constraint length from 3 to 9, not ", d_memory + 1,
            " (write them in octal, as in 0o133)");

    d_output.assign(size_t{2} << d_memory, 0);
    for (int i = 0; i < outputs(); ++i) {
        unsigned taps = 0; // newest input in bit 0
        for (int age = 0; age <= d_memory; ++age)
            taps |= ((d_generators[i] >> (d_memory - age)) & 1U) << age;
        for (unsigned history = 0; history < d_output.size(); ++history)
            d_output[history] |= parity_of(history & taps) << i;
    }
}

void conv_code::encode(const uint8_t* bits, size_t steps, uint8_t* coded) const
{
    const unsigned mask = (2U << d_memory) - 1;
    const int count = outputs();
    const uint8_t* table = d_output.data();
    unsigned history = 0;
    for (size_t step = 0; step < steps; ++step) {
        history = (history << 1 | (bits[step] & 1U)) & mask;
        const unsigned word = table[history];
        for (int i = 0; i < count; ++i)
            *coded++ = (word >> i) & 1U;
    }
}

} // namespace gr::turbomimo
