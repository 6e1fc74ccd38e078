// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "code/channel_code.h"
#include <gnuradio/turbomimo/user_code.h>

namespace gr::turbomimo
{

/// Whole codewords of a user's code, with zeros after the input bits. Nothing tells that one of
/// them is right, so together they are a single word of the frame.
class user_codewords : public channel_code
{
public:
    /// Needs input_bits <= codewords * code->k().
    user_codewords(std::shared_ptr<const user_code> code, size_t codewords, size_t input_bits);

    size_t steps() const override { return d_input_bits; }
    size_t coded_bits() const override { return d_codewords * d_n; }
    /// Its strength is unknown, so each is the more cautious of a convolutional code's and an
    /// LDPC code's.
    headroom_marks marks() const override { return {1.04, 0.7, 0.4}; }
    void encode(const uint8_t* bits, size_t frames, uint8_t* coded) const override;
    bool would_guess(const code_task&) const override { return false; }
    bool guess(const code_task&, const int8_t*) const override { return false; }
    void decode(const code_task& task) const override;

private:
    std::shared_ptr<const user_code> d_code;
    size_t d_k, d_n, d_codewords, d_input_bits;
};

} // namespace gr::turbomimo
