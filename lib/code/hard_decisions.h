// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/turbomimo/conv_code.h>

namespace gr::turbomimo
{

/// If the signs of (steps, outputs) LLRs are a codeword, that is the most likely one, and this
/// writes its input bits. The code starts in the zero state, and each input bit shows at once.
inline bool read_off_codeword(const conv_code& code, const float* llrs, int steps,
                              bool terminated, uint8_t* bits)
{
    const unsigned mask = code.states() - 1;
    unsigned state = 0;
    for (int step = 0; step < steps; ++step) {
        unsigned signs = 0;
        for (int i = 0; i < code.outputs(); ++i)
            signs |= static_cast<unsigned>(*llrs++ > 0) << i;
        const unsigned history = state << 1 | (code.output(state << 1) != signs);
        if (code.output(history) != signs)
            return false;
        bits[step] = code.input(history);
        state = history & mask;
    }
    return !terminated || state == 0;
}

} // namespace gr::turbomimo
