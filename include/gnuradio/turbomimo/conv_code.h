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

/// A feed-forward rate-1/n convolutional code of constraint length 3 to 9.
class conv_code
{
public:
    static constexpr int max_outputs = 8;

    /// Generators have the current bit most significant: {0133, 0171} is the 802.11 code.
    explicit conv_code(std::vector<int> generators = {0133, 0171});

    const std::vector<int>& generators() const { return d_generators; }
    int outputs() const { return static_cast<int>(d_generators.size()); }
    int memory() const { return d_memory; }
    int states() const { return 1 << d_memory; }

    /// The coded bits (output i in bit i) for the last memory() + 1 inputs, newest in bit 0.
    unsigned output(unsigned history) const { return d_output[history]; }

    /// Encodes from the zero state. `coded` takes steps * outputs() bits, one per byte.
    void encode(const uint8_t* bits, size_t steps, uint8_t* coded) const;

private:
    std::vector<int> d_generators;
    int d_memory = 0;
    std::vector<uint8_t> d_output;
};

} // namespace gr::turbomimo
