// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::turbomimo
{

/// How a decoder combines paths.
enum class bcjr_metric : uint8_t {
    max_log,
    log_map,
    fixed_point ///< max-log in 16 bits, for codes like 802.11's; otherwise as max_log
};

/// A rate-1/n convolutional code of constraint length 3 to 9.
class conv_code
{
public:
    static constexpr int max_outputs = 8;

    /// Generators have the current bit most significant: {0133, 0171} is the 802.11 code. A
    /// negative one inverts its output: {0171, -0133} is CCSDS's.
    explicit conv_code(std::vector<int> generators = {0133, 0171});
    /// A `feedback` other than 0 makes the code recursive, and a generator equal to it then
    /// sends the input. A tail-biting encoder starts in the state that it will end in.
    conv_code(std::vector<int> generators, int feedback, bool tail_biting);

    const std::vector<int>& generators() const { return d_generators; }
    int feedback() const { return d_feedback; }
    bool recursive() const { return d_feedback != 0; }
    bool tail_biting() const { return d_tail_biting; }
    int outputs() const { return static_cast<int>(d_generators.size()); }
    int memory() const { return d_memory; }
    int states() const { return 1 << d_memory; }

    /// The coded bits (output i in bit i) for the last memory() + 1 bits to enter the register,
    /// newest in bit 0. Without feedback, those are the inputs.
    unsigned output(unsigned history) const { return d_output[history]; }
    /// The input that made the newest of them.
    unsigned input(unsigned history) const { return d_input[history]; }

    /// Only a tail-biting code refuses any: fewer than memory(), or a multiple of a period of
    /// the feedback.
    bool takes_length(size_t steps) const;
    /// Throws std::invalid_argument unless takes_length().
    void require_length(size_t steps) const;

    /// Encodes from the zero state, unless tail-biting. `coded` takes steps * outputs() bits,
    /// one per byte.
    void encode(const uint8_t* bits, size_t steps, uint8_t* coded) const;
    /// If `terminated` and not tail-biting, the tail takes the place of the last memory() bits.
    void encode(const uint8_t* bits, size_t steps, uint8_t* coded, bool terminated) const;

private:
    std::vector<int> d_generators;
    int d_feedback = 0;
    bool d_tail_biting = false;
    int d_memory = 0;
    std::vector<uint8_t> d_output, d_input;
};

} // namespace gr::turbomimo
