// SPDX-License-Identifier: GPL-3.0-or-later
// What lies between a data field's bits and its MPDUs: scrambling, aggregation and the FCS.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::turbomimo::wifi
{

using bytes = std::vector<uint8_t>;

/// Before each MPDU of an A-MPDU.
constexpr size_t delimiter_bytes = 4;

struct mpdu {
    size_t offset; ///< in the PSDU
    size_t length; ///< FCS included
    bool fcs_ok;
};

struct psdu_contents {
    /// Never empty: an A-MPDU with no usable delimiter is one failed entry.
    std::vector<mpdu> mpdus;
    /// Stretches of an A-MPDU in which no delimiter could be read. Each may hide MPDUs.
    int damaged_stretches = 0;

    bool intact() const;
};

/// The PSDU behind `count` scrambled bits (one per byte) that start with the SERVICE field.
bytes descramble(const uint8_t* bits, size_t count);

psdu_contents split_psdu(const bytes& psdu, bool aggregated);

void append_fcs(bytes& frame);
bytes aggregate(const std::vector<bytes>& mpdus, bool vht = false);
/// Fills a VHT A-MPDU up to `length` with end-of-frame delimiters and zeros.
void pad_aggregate(bytes& psdu, size_t length);
/// Where that padding starts; the whole length, if the delimiters do not lead there.
size_t unpadded_length(const bytes& psdu);

} // namespace gr::turbomimo::wifi
