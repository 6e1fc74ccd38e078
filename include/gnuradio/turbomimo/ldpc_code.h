// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

namespace gr::turbomimo
{

struct ldpc_tables;

/// A binary code given by a sparse parity-check matrix. Immutable, and cheap to copy. Whatever
/// makes one throws std::invalid_argument with the cause.
class ldpc_code
{
public:
    static constexpr int max_side = 1 << 17; ///< of the matrix
    static constexpr int max_ones = 1 << 20;
    /// A decoder stops sooner if the checks hold.
    static constexpr int default_sweeps = 20;
    static constexpr int max_sweeps = 1000;

    struct matrix {
        int rows = 0;
        int columns = 0;
        std::vector<int32_t> ones; ///< the row, then the column, of each
        /// The column of each information bit. Empty takes the first, wherever the ones allow.
        std::vector<int32_t> info_columns = {};
        std::vector<int32_t> punctured_columns = {}; ///< which are not sent
    };

    /// Rows may depend on each other; k() is the number of columns less the rank.
    explicit ldpc_code(const matrix& checks);

    /// One of 802.11's: n is 648, 1296 or 1944, and the rate 1/2, 2/3, 3/4 or 5/6.
    static ldpc_code wifi(int n, int rate_numerator, int rate_denominator);
    /// 5G NR's code for one block of k bits, rate-matched to n with redundancy version 0.
    /// `base_graph` is 1 or 2, or 0 for the standard's choice.
    static ldpc_code nr(int k, int n, int base_graph = 0);
    /// With redundancy version `rv`, 0 to 3. The standard chooses the base graph by the
    /// `payload`, which is k less the CRC; 0 stands for k.
    static ldpc_code nr(int k, int n, int base_graph, int rv, int payload = 0);
    /// Shaped for the loop with a MIMO detector: k is from 384 to 16384, and the rate 1/2, 2/3
    /// or 3/4. n is k over the rate, rounded up.
    static ldpc_code matched(int k, int rate_numerator, int rate_denominator);
    /// The code whose name() this is.
    static ldpc_code named(const std::string& name);

    /// Like "wifi-1944-1/2", "nr-500-1000-bg1-rv2" or "matched-4096-1/2"; else empty.
    const std::string& name() const;
    int k() const;
    int n() const;
    /// Its columns include the bits that are not sent.
    matrix checks() const;
    /// The k() columns that hold the information.
    std::vector<int32_t> info_columns() const;
    /// The column of each of the n() bits that are sent.
    std::vector<int32_t> sent_columns() const;

    /// (words, k) bits, one per byte, to (words, n).
    void encode(const uint8_t* bits, size_t words, uint8_t* coded) const;

    const ldpc_tables& tables() const { return *d_tables; }

private:
    explicit ldpc_code(std::shared_ptr<const ldpc_tables> tables);

    std::shared_ptr<const ldpc_tables> d_tables;
};

} // namespace gr::turbomimo
