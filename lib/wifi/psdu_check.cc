// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/psdu_check.h"
#include "wifi/psdu.h"
#include "wifi/standard.h"

namespace gr::turbomimo::wifi
{
namespace
{

/// An MPDU whose FCS holds vouches for its delimiter too, and for the scrambler's seed.
std::vector<bit_range> right_bits(const psdu_contents& contents)
{
    constexpr size_t seed_bits = 7;
    std::vector<bit_range> ranges;
    for (const mpdu& found : contents.mpdus) {
        if (!found.fcs_ok)
            continue;
        if (ranges.empty())
            ranges.push_back({0, seed_bits});
        ranges.push_back({service_bits + 8 * (found.offset - delimiter_bytes),
                          service_bits + 8 * (found.offset + found.length)});
    }
    return ranges;
}

void check_psdu(const uint8_t* bits, size_t count, bool aggregated, checked_packets& out)
{
    out.bytes = descramble(bits, count);
    const psdu_contents contents = split_psdu(out.bytes, aggregated);
    out.passed = contents.intact();
    if (aggregated && !out.passed)
        out.right = right_bits(contents);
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
