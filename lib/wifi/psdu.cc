// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/psdu.h"
#include "base/require.h"
#include "code/crc.h"
#include "wifi/headers.h"

#include <algorithm>

namespace gr::turbomimo::wifi
{
namespace
{

constexpr size_t delimiter_bytes = 4;
constexpr uint8_t delimiter_signature = 0x4E;

size_t padded(size_t length) { return (length + 3) / 4 * 4; }

uint8_t delimiter_crc(unsigned word)
{
    uint8_t bits[16];
    for (int i = 0; i < 16; ++i)
        bits[i] = (word >> i) & 1U;
    return crc8(bits, 16);
}

mpdu checked(const bytes& psdu, size_t offset, size_t length)
{
    // Four zero bytes are a valid CRC of nothing, and are also what an erased frame gives.
    return {offset, length,
            length > fcs_bytes && crc32_of_bytes(psdu.data() + offset, length) == crc_residue};
}

/// The scrambler's next eight bits, given its last eight. Both have the first bit lowest.
const std::array<uint8_t, 256>& next_scrambler_byte()
{
    static const auto table = [] {
        std::array<uint8_t, 256> next{};
        for (unsigned last = 0; last < 256; ++last) {
            unsigned state = 0;
            for (int i = 1; i < 8; ++i)
                state = state << 1 | ((last >> i) & 1U);
            for (int i = 0; i < 8; ++i)
                next[last] |= scrambler_step(state) << i;
        }
        return next;
    }();
    return table;
}

} // namespace

bool psdu_contents::intact() const
{
    return damaged_stretches == 0 &&
           std::all_of(mpdus.begin(), mpdus.end(), [](const mpdu& m) { return m.fcs_ok; });
}

bytes descramble(const uint8_t* bits, size_t count)
{
    // SERVICE starts with seven zeros, which leave the scrambler's own output.
    const auto& next = next_scrambler_byte();
    const unsigned eighth = (bits[0] ^ bits[3]) & 1U;
    uint8_t sequence = next[(pack_byte(bits) & 127U) | eighth << 7];
    bytes psdu((count - service_bits) / 8);
    for (size_t i = 0; i < psdu.size(); ++i) {
        sequence = next[sequence];
        psdu[i] = pack_byte(bits + service_bits + 8 * i) ^ sequence;
    }
    return psdu;
}

psdu_contents split_psdu(const bytes& psdu, bool aggregated)
{
    psdu_contents out;
    if (!aggregated) {
        out.mpdus.push_back(checked(psdu, 0, psdu.size()));
        return out;
    }
    bool lost = false;
    size_t trusted_from = 0; // bytes before this belong to an MPDU that failed
    for (size_t at = 0; at + delimiter_bytes <= psdu.size();) {
        const unsigned word = psdu[at] | psdu[at + 1] << 8;
        const size_t length = word >> 4;
        const bool valid = psdu[at + 3] == delimiter_signature &&
                           psdu[at + 2] == delimiter_crc(word) &&
                           at + delimiter_bytes + length <= psdu.size();
        const bool inside_failed = at < trusted_from;
        out.damaged_stretches += !valid && !lost && !inside_failed;
        lost = !valid && !inside_failed;
        at += delimiter_bytes;
        if (!valid || length == 0)
            continue;
        // A delimiter can be a chance match with a wrong length, so only a good FCS lets the
        // search jump over what it announces.
        const mpdu found = checked(psdu, at, length);
        if (found.fcs_ok) {
            at += padded(length);
            trusted_from = at;
        } else if (!inside_failed) {
            trusted_from = at + padded(length);
        }
        if (found.fcs_ok || !inside_failed)
            out.mpdus.push_back(found);
    }
    if (out.mpdus.empty())
        out.mpdus.push_back({0, psdu.size(), false});
    return out;
}

void append_fcs(bytes& frame)
{
    const uint32_t crc = crc32_of_bytes(frame.data(), frame.size());
    for (int i = 0; i < fcs_bytes; ++i)
        frame.push_back(crc >> (8 * i));
}

bytes aggregate(const std::vector<bytes>& mpdus)
{
    bytes psdu;
    for (const bytes& frame : mpdus) {
        require_range("the length of an aggregated MPDU", frame.size(), size_t{1},
                      size_t{4095});
        const unsigned word = frame.size() << 4;
        psdu.resize(padded(psdu.size()));
        psdu.insert(psdu.end(), {static_cast<uint8_t>(word), static_cast<uint8_t>(word >> 8),
                                 delimiter_crc(word), delimiter_signature});
        psdu.insert(psdu.end(), frame.begin(), frame.end());
    }
    return psdu;
}

} // namespace gr::turbomimo::wifi
