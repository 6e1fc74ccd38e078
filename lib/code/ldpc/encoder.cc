// SPDX-License-Identifier: GPL-3.0-or-later
#include "code/ldpc/encoder.h"
#include "base/bits.h"
#include "base/require.h"

#include <algorithm>
#include <functional>
#include <numeric>
#include <queue>
#include <utility>

namespace gr::turbomimo
{
namespace
{

// Each keeps the dense part to about a second.
constexpr size_t max_gap = 4096;
constexpr size_t max_search = size_t{1} << 31;

void add_to(uint64_t* sum, const uint64_t* term, size_t width)
{
    for (size_t i = 0; i < width; ++i)
        sum[i] ^= term[i];
}

bool inner_product(const uint64_t* a, const uint64_t* b, size_t width)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < width; ++i)
        sum ^= a[i] & b[i];
    return parity_of(sum);
}

} // namespace

ldpc_encoder::ldpc_encoder(const ldpc_code::matrix& checks, int wanted)
    : d_row_start(checks.rows + 1)
{
    for (size_t i = 0; i < checks.ones.size(); i += 2) {
        ++d_row_start[checks.ones[i] + 1];
        d_row_columns.push_back(checks.ones[i + 1]);
    }
    std::partial_sum(d_row_start.begin(), d_row_start.end(), d_row_start.begin());
    triangulate(checks.columns, wanted);
    require(d_gap_rows.size() <= max_gap,
            "the matrix is too large for its density: ", d_gap_rows.size(),
            " of its rows need dense elimination, and the limit is ", max_gap);
    d_gap_width = (d_gap_rows.size() + 63) / 64;
    solve_gap(checks.columns);
}

/// Takes the row with the fewest unknown bits, and pretends to know all of them but one.
void ldpc_encoder::triangulate(int columns, int wanted)
{
    const int rows = static_cast<int>(d_row_start.size()) - 1;
    std::vector<std::vector<int>> rows_of(columns); // empty once the column is known
    std::vector<int> unknowns(rows);                // -1 once the row is used
    using candidate = std::pair<int, int>;          // unknowns, row
    std::priority_queue<candidate, std::vector<candidate>, std::greater<>> queue;
    for (int row = 0; row < rows; ++row) {
        for (int i = d_row_start[row]; i < d_row_start[row + 1]; ++i)
            if (d_row_columns[i] >= wanted) {
                rows_of[d_row_columns[i]].push_back(row);
                ++unknowns[row];
            }
        if (d_row_start[row] < d_row_start[row + 1])
            queue.emplace(unknowns[row], row);
    }
    while (!queue.empty()) {
        const auto [count, row] = queue.top();
        queue.pop();
        if (count != unknowns[row])
            continue;
        unknowns[row] = -1;
        int last_unknown = -1;
        for (int i = d_row_start[row]; i < d_row_start[row + 1]; ++i) {
            std::vector<int>& others = rows_of[d_row_columns[i]];
            if (!others.empty())
                last_unknown = d_row_columns[i];
            for (const int other : others)
                if (unknowns[other] > 0)
                    queue.emplace(--unknowns[other], other);
            others.clear();
        }
        if (last_unknown < 0)
            d_gap_rows.push_back(row);
        else
            d_chain.push_back({row, last_unknown});
    }
}

/// For each column, the gap rows whose sums it flips, directly or through the chain.
ldpc_encoder::bit_vector ldpc_encoder::effects_on_gap(int columns) const
{
    const size_t width = d_gap_width;
    bit_vector effects(columns * width);
    for (size_t g = 0; g < d_gap_rows.size(); ++g)
        for (int i = d_row_start[d_gap_rows[g]]; i < d_row_start[d_gap_rows[g] + 1]; ++i)
            effects[d_row_columns[i] * width + g / 64] ^= uint64_t{1} << g % 64;
    for (auto link = d_chain.rbegin(); link != d_chain.rend(); ++link)
        for (int i = d_row_start[link->row]; i < d_row_start[link->row + 1]; ++i)
            if (d_row_columns[i] != link->column)
                add_to(effects.data() + d_row_columns[i] * width,
                       effects.data() + link->column * width, width);
    return effects;
}

/// Gauss-Jordan elimination from the last column down, keeping only the row operations.
void ldpc_encoder::solve_gap(int columns)
{
    const size_t gap = d_gap_rows.size();
    const size_t width = d_gap_width;
    const bit_vector effects = effects_on_gap(columns);
    d_inverse.assign(gap * width, 0);
    for (size_t g = 0; g < gap; ++g)
        d_inverse[g * width + g / 64] = uint64_t{1} << g % 64;
    std::vector<bool> in_chain(columns);
    for (const equation& link : d_chain)
        in_chain[link.column] = true;

    std::vector<int> unused(gap);
    std::iota(unused.begin(), unused.end(), 0);
    size_t searched = 0;
    for (int column = columns; column-- > 0;) {
        if (in_chain[column])
            continue;
        const auto has_column = [&](size_t g) {
            return inner_product(&d_inverse[g * width], &effects[column * width], width);
        };
        const auto found = std::find_if(unused.begin(), unused.end(), has_column);
        searched += (found - unused.begin()) * width;
        require(searched <= max_search, "the matrix has too many redundant rows for its size");
        if (found == unused.end()) {
            d_info.push_back(column);
            continue;
        }
        const size_t pivot = *found;
        unused.erase(found);
        d_solved.push_back({static_cast<int>(pivot), column});
        for (size_t g = 0; g < gap; ++g)
            if (g != pivot && has_column(g))
                add_to(&d_inverse[g * width], &d_inverse[pivot * width], width);
    }
    std::reverse(d_info.begin(), d_info.end());
}

void ldpc_encoder::rename_columns(const std::vector<int32_t>& names)
{
    for (auto* columns : {&d_row_columns, &d_info})
        for (int& column : *columns)
            column = names[column];
    for (auto* equations : {&d_chain, &d_solved})
        for (equation& each : *equations)
            each.column = names[each.column];
}

ldpc_encoder::slice ldpc_encoder::sum_of_row(int row, const slice* bits) const
{
    slice sum = 0;
    for (int i = d_row_start[row]; i < d_row_start[row + 1]; ++i)
        sum ^= bits[d_row_columns[i]];
    return sum;
}

void ldpc_encoder::complete(slice* bits) const
{
    const auto follow_chain = [&] {
        for (const equation& link : d_chain)
            bits[link.column] ^= sum_of_row(link.row, bits);
    };
    follow_chain();
    if (d_solved.empty())
        return;
    std::vector<slice> sums(d_gap_rows.size());
    for (size_t g = 0; g < sums.size(); ++g)
        sums[g] = sum_of_row(d_gap_rows[g], bits);
    for (const equation& solved : d_solved)
        for (size_t i = 0; i < d_gap_width; ++i)
            for (uint64_t set = d_inverse[solved.row * d_gap_width + i]; set; set &= set - 1)
                bits[solved.column] ^= sums[64 * i + lowest_bit(set)];
    follow_chain();
}

} // namespace gr::turbomimo
