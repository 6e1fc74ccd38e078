// SPDX-License-Identifier: GPL-3.0-or-later
#include "code/ldpc/graph.h"
#include "base/require.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace gr::turbomimo
{
namespace
{

using position = std::pair<int, int>; // row, column

std::vector<position> sorted_ones(const ldpc_code::matrix& checks)
{
    require_range("the matrix's rows", checks.rows, 1, ldpc_code::max_side);
    require_range("the matrix's columns", checks.columns, 2, ldpc_code::max_side);
    require(checks.ones.size() % 2 == 0, "each of the matrix's ones needs a row and a column");
    require_range("the number of ones in the matrix", checks.ones.size() / 2, size_t{1},
                  size_t{ldpc_code::max_ones});
    std::vector<position> ones;
    for (size_t i = 0; i < checks.ones.size(); i += 2) {
        require_range("the row of a one", checks.ones[i], 0, checks.rows - 1);
        require_range("the column of a one", checks.ones[i + 1], 0, checks.columns - 1);
        ones.emplace_back(checks.ones[i], checks.ones[i + 1]);
    }
    std::sort(ones.begin(), ones.end());
    if (const auto twice = std::adjacent_find(ones.begin(), ones.end()); twice != ones.end())
        throw std::invalid_argument(concat("the matrix has two ones in row ", twice->first,
                                           ", column ", twice->second));
    return ones;
}

/// Whether each square of this size is empty or a shifted identity matrix.
bool has_lifting(const std::vector<position>& ones, int size)
{
    const auto next = [size](int i) { return i - i % size + (i + 1) % size; };
    position square_before{-1, -1};
    for (const auto& [row, column] : ones) {
        const position square{row, column / size};
        if (square == square_before ||
            !std::binary_search(ones.begin(), ones.end(), position{next(row), next(column)}))
            return false;
        square_before = square;
    }
    return true;
}

} // namespace

ldpc_graph::ldpc_graph(int lifting_size, int layer_count, int column_count,
                       std::vector<block> sorted)
    : lifting(lifting_size), layers(layer_count), columns(column_count),
      blocks(std::move(sorted)), layer_start(layers + 1), last_shift(columns)
{
    for (const block& b : blocks) {
        ++layer_start[b.layer + 1];
        last_shift[b.column] = b.shift;
    }
    std::vector<int> previous = last_shift;
    for (block& b : blocks) {
        b.from_previous = (b.shift + lifting - previous[b.column]) % lifting;
        b.from_last = (b.shift + lifting - last_shift[b.column]) % lifting;
        previous[b.column] = b.shift;
    }
    largest_degree = *std::max_element(layer_start.begin(), layer_start.end());
    std::partial_sum(layer_start.begin(), layer_start.end(), layer_start.begin());
}

ldpc_graph ldpc_graph::of(const ldpc_code::matrix& checks)
{
    const std::vector<position> ones = sorted_ones(checks);
    const int most = std::gcd(checks.rows, checks.columns);
    int size = most;
    while (size > 1 && (most % size != 0 || !has_lifting(ones, size)))
        --size;
    std::vector<block> blocks;
    for (const auto& [row, column] : ones)
        if (row % size == 0)
            blocks.push_back({row / size, column / size, column % size});
    return {size, checks.rows / size, checks.columns / size, std::move(blocks)};
}

ldpc_code::matrix ldpc_graph::expanded() const
{
    ldpc_code::matrix out{rows(), bits(), {}};
    out.ones.reserve(2 * blocks.size() * lifting);
    for (int row = 0; row < rows(); ++row)
        for (int b = layer_start[row / lifting]; b < layer_start[row / lifting + 1]; ++b)
            out.ones.insert(out.ones.end(), {row, bit(blocks[b], row % lifting)});
    return out;
}

} // namespace gr::turbomimo
