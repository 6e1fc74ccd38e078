// SPDX-License-Identifier: GPL-3.0-or-later
// The checks that a format can name.
#pragma once

#include "frame/packet_check.h"
#include <gnuradio/turbomimo/frame_format.h>

#include <string>

namespace gr::turbomimo
{

struct check_entry {
    frame_check id;
    const char* name; ///< in tags
    int least_info_bits;
    packet_check packets; ///< null where the bits themselves are the result
};

/// Both throw std::invalid_argument for a check that is not in the table.
const check_entry& check_with(frame_check id);
const check_entry& check_named(const std::string& name);

} // namespace gr::turbomimo
