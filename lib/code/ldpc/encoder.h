// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/turbomimo/ldpc_code.h>

namespace gr::turbomimo
{

/// Completes the codewords of any sparse matrix, after Richardson and Urbanke (2001). Most rows
/// can be ordered so that each gives one new bit. The few others, the gap, are a dense system.
class ldpc_encoder
{
public:
    /// One bit of each of 32 codewords.
    using slice = uint32_t;
    static constexpr size_t slice_words = 32;

    /// `checks` is sorted by row. The first `wanted` columns hold information if they can.
    ldpc_encoder(const ldpc_code::matrix& checks, int wanted);

    /// From now on, column i is called names[i].
    void rename_columns(const std::vector<int32_t>& names);

    const std::vector<int32_t>& info_columns() const { return d_info; }
    /// Fills in the columns that hold no information, which must come as zeros.
    void complete(slice* bits) const;

private:
    struct equation {
        int row, column;
    };
    using bit_vector = std::vector<uint64_t>;

    void triangulate(int columns, int wanted);
    bit_vector effects_on_gap(int columns) const;
    void solve_gap(int columns);
    slice sum_of_row(int row, const slice* bits) const;

    std::vector<int> d_row_start, d_row_columns;
    std::vector<equation> d_chain; ///< in order, each row giving its column
    std::vector<int> d_gap_rows;
    size_t d_gap_width = 0; ///< of a bit per gap row, in 64s
    /// Each of these columns is the sum of the gap rows that its row of `d_inverse` names.
    std::vector<equation> d_solved;
    bit_vector d_inverse;
    std::vector<int32_t> d_info;
};

} // namespace gr::turbomimo
