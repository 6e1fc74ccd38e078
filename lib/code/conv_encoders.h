// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "code/bcjr.h"
#include "code/channel_code.h"

namespace gr::turbomimo
{

/// A convolutional code, run by encoders that take the input bits in turn. The coded bits are
/// in the order of the input bits that they come from.
class conv_encoders : public channel_code
{
public:
    /// `steps` counts the bits of all the encoders, tails included.
    conv_encoders(conv_code code, size_t encoders, size_t steps, bool terminated);

    size_t steps() const override { return d_steps; }
    size_t coded_bits() const override { return d_steps * d_code.outputs(); }
    void encode(const uint8_t* bits, size_t frames, uint8_t* coded) const override;
    bit_range determined_by(bit_range inputs) const override;
    /// Max-log LLRs are too sure, and wrong in bursts. Near the thresholds of 802.11n's modes,
    /// 0.4 to 0.6 delivered 5 to 15% more packets than 1 does.
    float feedback_scale() const override { return 0.5F; }
    bool would_guess(const code_task& task) const override;
    bool guess(const code_task& task, const int8_t* levels) const override;
    bool guess_softly(const code_task& task, const int8_t* levels) const override;
    bool decide(const code_task& task) const override;
    void decode(const code_task& task) const override;

private:
    /// Steps of one encoder that are decoded together. The inputs before `first` are known, and
    /// so are those from `known_from`, which fix the state at the `end`.
    struct stretch {
        size_t encoder, first, known_from, end;
    };

    /// Whether known inputs fix the state, so that the stretches between them stand alone.
    bool splits() const { return !d_code.recursive() && !d_code.tail_biting(); }
    /// How many of the first `inputs` go to an encoder.
    size_t steps_of(size_t encoder, size_t inputs) const;
    std::vector<stretch> stretches(const known_bits* known) const;
    template <class Llr>
    void remove_known(const stretch& part, const known_bits* known, Llr* llrs) const;
    template <class Llr, class Decode>
    bool each_trellis(const code_task& task, const Llr* llrs, float* extrinsic,
                      Decode decode) const;

    conv_code d_code;
    size_t d_encoders, d_steps;
    bool d_terminated;
};

} // namespace gr::turbomimo
