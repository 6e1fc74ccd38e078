// SPDX-License-Identifier: GPL-3.0-or-later
// What C++20 has in <bit>, by way of Highway, which knows each compiler's intrinsics.
#pragma once

#include <hwy/base.h>

#include <cstdint>

namespace gr::turbomimo
{

/// The place of the lowest bit that is set. One must be.
inline int lowest_bit(uint64_t word)
{
    return static_cast<int>(hwy::Num0BitsBelowLS1Bit_Nonzero64(word));
}

/// The place of the highest bit that is set. One must be.
inline int highest_bit(uint64_t word)
{
    return 63 - static_cast<int>(hwy::Num0BitsAboveMS1Bit_Nonzero64(word));
}

/// 1 if an odd number of bits are set, and otherwise 0.
inline int parity_of(uint64_t word) { return static_cast<int>(hwy::PopCount(word) & 1U); }

} // namespace gr::turbomimo
