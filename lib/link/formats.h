// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "link/header.h"
#include "link/layout.h"
#include <gnuradio/turbomimo/frame_format.h>

namespace gr::turbomimo::link
{

/// A packet can be sent as copy 0 and as three repeats, for HARQ.
constexpr int max_copies = 4;

/// A frame format on a link's tones.
struct rate {
    rate(const frame_format& given, const layout& air);

    /// How many frames a payload of this many bytes takes.
    int frames(size_t length) const;

    double bits_per_vector() const { return 1.0 * format.info_bits() / format.vectors(); }

    /// Copy 0 has `format`, and each repeat an interleaver of its own, which is made when it is
    /// first needed. Any thread may ask.
    const frame_format& format_of(int copy) const;
    header header_of(uint16_t length, uint16_t number, int copy) const;

    frame_format format;
    /// Stands for the format and the tones in a header. It is a CRC of what they make of known
    /// bits, so it covers every parameter that changes the signal, and no other.
    uint32_t fingerprint;
    float amplitude; ///< the RMS of a symbol

private:
    struct repeat_formats;
    std::shared_ptr<repeat_formats> d_repeats;
    uint32_t d_digest; ///< the whole CRC, of which `fingerprint` is a part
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

    struct named_format {
        size_t index;
        int copy;
    };
    /// What a header's fingerprint stands for. Copy 0 of any format comes before all repeats.
    std::optional<named_format> find(const header& fields) const;

    /// Whether a payload of this many bytes stays within the limits on a packet's size.
    bool fits(const rate& chosen, size_t length) const;

private:
    ofdm_format d_ofdm;
    std::vector<rate> d_rates;
};

} // namespace gr::turbomimo::link
