// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/complex.h"

#include <cstdint>

namespace gr::turbomimo::link
{

/// Pseudo-random bits by their index, from the SplitMix64 generator. They are part of what goes
/// on the air and into recordings, so they must never change.
class sequence
{
public:
    enum use : uint8_t {
        preamble = 1,
        training,
        pilots,
        polarity,
        header,
        payload,
        fingerprint,
        interleavers,
        repeats
    };

    explicit constexpr sequence(use purpose) : d_seed(uint64_t{purpose} << 32) {}

    constexpr uint64_t word(uint64_t index) const
    {
        uint64_t z = (d_seed + index) * 0x9E3779B97F4A7C15;
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
        z = (z ^ z >> 27) * 0x94D049BB133111EB;
        return z ^ z >> 31;
    }

    constexpr uint8_t byte(uint64_t index) const { return word(index / 8) >> (index % 8 * 8); }
    constexpr uint8_t bit(uint64_t index) const
    {
        return word(index / 64) >> (index % 64) & 1U;
    }
    float sign(uint64_t index) const { return bit(index) ? -1 : 1; }
    cfloat qpsk(uint64_t index) const
    {
        return cfloat(sign(2 * index), sign(2 * index + 1)) * static_cast<float>(M_SQRT1_2);
    }

private:
    uint64_t d_seed;
};

} // namespace gr::turbomimo::link
