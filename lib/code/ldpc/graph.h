// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/turbomimo/ldpc_code.h>

namespace gr::turbomimo
{

/// A parity-check matrix as layers of shifted identity matrices, each `lifting` square. A
/// matrix that has no such structure has a lifting of 1.
struct ldpc_graph {
    /// Row i of the block has its one in column (i + shift) % lifting.
    struct block {
        int layer, column, shift;
        /// The shift less that of the column's previous block, going round, and of its last.
        int from_previous = 0, from_last = 0;
    };

    /// `sorted` is by layer, then column.
    ldpc_graph(int lifting_size, int layer_count, int column_count, std::vector<block> sorted);
    /// Checks the matrix, and finds its largest lifting.
    static ldpc_graph of(const ldpc_code::matrix& checks);

    int bits() const { return columns * lifting; }
    int rows() const { return layers * lifting; }
    /// The bit that a block puts in row `i` of its layer.
    int bit(const block& b, int i) const
    {
        return b.column * lifting + i + b.shift - (i + b.shift >= lifting ? lifting : 0);
    }
    /// Sorted by row.
    ldpc_code::matrix expanded() const;

    int lifting, layers, columns;
    int largest_degree = 0; ///< of a check
    std::vector<block> blocks;
    std::vector<int> layer_start; ///< in `blocks`, with the end of the last
    std::vector<int> last_shift;  ///< by column
};

} // namespace gr::turbomimo
