// SPDX-License-Identifier: GPL-3.0-or-later
// How a packet's bits reach its tones: encoders, stream parser, interleaver and tone mapper.
#pragma once

#include "wifi/mode.h"
#include <gnuradio/turbomimo/frame_format.h>

namespace gr::turbomimo::wifi
{

/// The data field as a frame, which ends at the tail bits. It has a vector per data tone and
/// symbol, or pair of symbols with STBC. A sounding packet gets a token frame.
frame_format::parameters data_field(const packet_mode& mode);

/// One stream of rate-1/2 BPSK on the data tones of `format`, which ends in a tail or not.
frame_format header_format(phy format, int width, int symbols, bool terminated = true);
/// That of one or two symbols on the legacy tones.
const frame_format& legacy_header_format(int symbols);

} // namespace gr::turbomimo::wifi
