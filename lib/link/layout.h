// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/layout.h"
#include <gnuradio/turbomimo/ofdm_format.h>

#include <cstdint>

namespace gr::turbomimo::link
{

/// A link's packets as the OFDM core takes them: preamble, header, training and data. The first
/// two have tones of their own inside the user's band, at least 64 to a symbol, so that they
/// are as robust whatever the user chose.
class layout
{
public:
    explicit layout(ofdm_format::parameters given);
    layout(const layout&) = delete;
    layout& operator=(const layout&) = delete;

    /// The cyclic shift of the preamble and the header, which keeps chains from cancelling.
    int preamble_shift(int chains, int chain) const;
    std::vector<cfloat> header_pilots(int symbol) const;

    /// Where a packet with this many streams and vectors ends.
    int64_t samples(int streams, int64_t vectors) const;
    ofdm::data_field data_symbols(int streams, int vectors) const;
    /// Where the search for the data's FFT window starts.
    int data_window(int streams) const;

    const ofdm_format::parameters p;
    /// Consecutive vectors go on tones far apart, so that a short frame sees the whole band.
    const ofdm::grid tones;
    const std::vector<int> ascending; ///< indices into the data tones, from the lowest up
    const std::vector<cfloat> training;
    const ofdm::grid header_tones;
    const ofdm::grid short_tones;
    const std::vector<cfloat> short_values;
    const ofdm::preamble preamble;

private:
    int training_start() const { return preamble.header_start(preamble.header_symbols); }
};

} // namespace gr::turbomimo::link
