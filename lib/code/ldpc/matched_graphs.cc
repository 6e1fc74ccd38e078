// SPDX-License-Identifier: GPL-3.0-or-later
// The base matrices of the matched codes. docs/matched.md has the commands that found them.
// A name's matrix never changes: better ones need a new name.
#include "base/require.h"
#include "code/ldpc/lifting.h"
#include "code/ldpc/standard_graphs.h"

#include <string_view>

namespace gr::turbomimo
{
namespace
{

struct profile {
    int numerator, denominator;
    std::vector<std::string_view> rows;
};

const std::vector<profile>& profiles()
{
    // clang-format off
    static const std::vector<profile> all{
        {1, 2, {
            "....111..11......1.....1......1.",
            "1111..................11........",
            "111.............1...............",
            "11......1..........1.1.........1",
            "11..............1....1...1......",
            "111.................1.......1...",
            ".....11........1.1.1..1.........",
            ".11............1..1.1......1....",
            "111...........1...1.............",
            "1...1.......1.1...............1.",
            "11.1.........1..1............1..",
            ".......11..11....1.............1",
            "1...1......1............1....1..",
            "11.....1................1.11....",
            ".....1111.1...............1.....",
            "...1.....1...1...........1..1...",
        }},
        {2, 3, {
            "1...1.11....1..1...1....",
            ".1.1.......11.1.11......",
            "1....1....11.1..1...1...",
            ".1....1..1...1..1..1.1..",
            "..11.1...1....1...1....1",
            ".1.11.....1....1......11",
            "..1.1...1........1...11.",
            "1.1..1111.........1.1...",
        }},
        {3, 4, {
            "......111111111111.....111....1.",
            "111111...............1...1......",
            "1111.1..............11....1....1",
            "111111.................1....11.1",
            "111111.............1.......11...",
            "......11111111111.11....1.1...1.",
            "11111.............1...1......1..",
            "......111111111111..1.1.1..1....",
        }},
    };
    // clang-format on
    return all;
}

} // namespace

ldpc_graph matched_graph(int k, int rate_numerator, int rate_denominator)
{
    for (const auto& [numerator, denominator, rows] : profiles()) {
        if (numerator != rate_numerator || denominator != rate_denominator)
            continue;
        base_matrix base(rows[0].size());
        for (size_t row = 0; row < rows.size(); ++row)
            for (size_t column = 0; column < base.size(); ++column)
                base[column] |= uint32_t{rows[row][column] == '1'} << row;
        const int info_columns = static_cast<int>(base.size() - rows.size());
        return lift(base, (k + info_columns - 1) / info_columns);
    }
    throw std::invalid_argument(concat("the matched codes have rate 1/2, 2/3 or 3/4, not ",
                                       rate_numerator, "/", rate_denominator));
}

} // namespace gr::turbomimo
