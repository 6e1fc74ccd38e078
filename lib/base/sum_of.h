// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>

namespace gr::turbomimo
{

/// Adds term(0) to term(count - 1) in partial sums, which the compiler can vectorise.
template <class Term>
auto sum_of(int count, Term term)
{
    constexpr int ways = 8;
    std::array<decltype(term(0)), ways> sums{};
    int k = 0;
    for (; k + ways <= count; k += ways)
        for (int i = 0; i < ways; ++i)
            sums[i] += term(k + i);
    for (; k < count; ++k)
        sums[0] += term(k);
    return sums[0] + sums[1] + sums[2] + sums[3] + (sums[4] + sums[5] + sums[6] + sums[7]);
}

} // namespace gr::turbomimo
