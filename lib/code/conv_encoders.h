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
    conv_encoders(conv_code code, size_t encoders, size_t steps, bool terminated,
                  bool punctured);

    size_t steps() const override { return d_steps; }
    size_t coded_bits() const override { return d_steps * d_code.outputs(); }
    void encode(const uint8_t* bits, size_t frames, uint8_t* coded) const override;
    bool guess(const code_task& task) const override;
    bool decide(const code_task& task) const override;
    void decode(const code_task& task) const override;

private:
    size_t steps_of(size_t encoder) const;
    template <class Decode>
    bool each_trellis(const code_task& task, bool soft, Decode decode) const;

    conv_code d_code;
    size_t d_encoders, d_steps;
    bool d_terminated, d_punctured;
};

} // namespace gr::turbomimo
