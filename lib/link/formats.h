// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "link/layout.h"
#include <gnuradio/turbomimo/frame_format.h>

namespace gr::turbomimo::link
{

/// A frame format on a link's tones.
struct rate {
    rate(const frame_format& given, const layout& air);

    /// How many frames a payload of this many bytes takes.
    int frames(size_t length) const;

    double bits_per_vector() const { return 1.0 * format.info_bits() / format.vectors(); }

    frame_format format;
    /// Stands for the format and the tones in a header. It is a CRC of what they make of known
    /// bits, so it covers every parameter that changes the signal, and no other.
    uint32_t fingerprint;
    float amplitude; ///< the RMS of a symbol
};

/// What both ends of a link are given.
class settings
{
public:
    static constexpr size_t max_formats = 64;
    static constexpr int64_t max_samples = 1 << 24;

    /// Throws std::invalid_argument.
    settings(const std::vector<frame_format>& formats, ofdm_format ofdm);

    const layout& air() const { return d_ofdm.layout(); }
    const std::vector<rate>& rates() const { return d_rates; }
    int most_streams() const;

    /// Whether a payload of this many bytes stays within the limits on a packet's size.
    bool fits(const rate& chosen, size_t length) const;

private:
    ofdm_format d_ofdm;
    std::vector<rate> d_rates;
};

} // namespace gr::turbomimo::link
