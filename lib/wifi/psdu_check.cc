// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/psdu_check.h"
#include "wifi/psdu.h"

namespace gr::turbomimo::wifi
{
namespace
{

void check_psdu(const uint8_t* bits, size_t count, bool aggregated, checked_packets& out)
{
    out.bytes = descramble(bits, count);
    const psdu_contents contents = split_psdu(out.bytes, aggregated);
    out.passed = contents.intact();
    for (const mpdu& found : contents.mpdus) {
        out.packets.push_back({found.offset, found.length, found.fcs_ok});
        if (aggregated)
            out.packets.back().fields = {{"mpdu", out.packets.size() - 1},
                                         {"mpdus", contents.mpdus.size()},
                                         {"damaged_delimiters", contents.damaged_stretches}};
    }
}

} // namespace

void check_mpdu(const uint8_t* bits, size_t count, checked_packets& out)
{
    check_psdu(bits, count, false, out);
}

void check_ampdu(const uint8_t* bits, size_t count, checked_packets& out)
{
    check_psdu(bits, count, true, out);
}

void check_sounding(const uint8_t* /*bits*/, size_t /*count*/, checked_packets& out)
{
    out.passed = true;
    out.packets.push_back({0, 0, false});
}

} // namespace gr::turbomimo::wifi
