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
    /// Takes more ranges, and the frame's bits, which are right in the old ranges too.
    void add(const std::vector<bit_range>& more, const std::vector<uint8_t>& decoded)
    {
        if (more.empty())
            return;
        bits = decoded;
        std::vector<bit_range> all = more;
        all.insert(all.end(), ranges.begin(), ranges.end());
        std::sort(all.begin(), all.end(),
                  [](bit_range a, bit_range b) { return a.first < b.first; });
        ranges.clear();
        for (const bit_range next : all)
            if (ranges.empty() || next.first > ranges.back().end)
                ranges.push_back(next);
            else
                ranges.back().end = std::max(ranges.back().end, next.end);
    }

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

    std::vector<bit_range> ranges; ///< ascending, with gaps between
    std::vector<uint8_t> bits;     ///< (steps), of which only those in `ranges` count
};

} // namespace gr::turbomimo
