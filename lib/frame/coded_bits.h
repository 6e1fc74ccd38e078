// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/turbomimo/frame_format.h>

namespace gr::turbomimo
{

/// The first half of frame_format::encode: (count, info_bits) to (count, coded_bits).
std::vector<uint8_t> coded_bits_of(const frame_format& format, const uint8_t* bits,
                                   size_t count);

} // namespace gr::turbomimo
