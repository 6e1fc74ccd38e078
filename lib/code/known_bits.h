// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::turbomimo
{

struct bit_range {
    size_t first, end;
};

/// The input bits of a frame that a check has found to be right.
struct known_bits {
    bool cover(bit_range wanted) const
    {
        return std::any_of(ranges.begin(), ranges.end(), [wanted](bit_range range) {
            return range.first <= wanted.first && wanted.end <= range.end;
        });
    }

    void write_over(uint8_t* guessed) const
    {
        for (const auto [first, end] : ranges)
            std::copy(bits.data() + first, bits.data() + end, guessed + first);
    }

    std::vector<bit_range> ranges; ///< ascending, and not overlapping
    std::vector<uint8_t> bits;     ///< (steps), of which only those in `ranges` count
};

} // namespace gr::turbomimo
