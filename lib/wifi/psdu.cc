// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/psdu.h"
#include "base/require.h"
#include "code/crc.h"
#include "wifi/bit_field.h"
#include "wifi/standard.h"

#include <algorithm>
#include <functional>
#include <optional>

namespace gr::turbomimo::wifi
{
namespace
{

constexpr uint8_t delimiter_signature = 0x4E;

size_t padded(size_t length) { return (length + 3) / 4 * 4; }

uint8_t delimiter_crc(unsigned word)
{
    uint8_t bits[16];
    for (int i = 0; i < 16; ++i)
        bits[i] = (word >> i) & 1U;
    return crc8(bits, 16);
}

/// What precedes each MPDU of an A-MPDU. HT leaves `last` and the length's top two bits 0.
struct delimiter {
    size_t length;
    bool last; ///< EOF: only padding follows

    static std::optional<delimiter> read(const bytes& psdu, size_t at)
    {
        const unsigned word = psdu[at] | psdu[at + 1] << 8;
        const size_t length = word >> 4 | (word & 0xCU) << 10;
        if (psdu[at + 3] != delimiter_signature || psdu[at + 2] != delimiter_crc(word) ||
            at + delimiter_bytes + length > psdu.size())
            return std::nullopt;
        return delimiter{length, (word & 1U) != 0};
    }

    void append_to(bytes& psdu) const
    {
        const unsigned word = (length << 4 & 0xFFF0U) | (length >> 10 & 0xCU) | last;
        psdu.insert(psdu.end(), {static_cast<uint8_t>(word), static_cast<uint8_t>(word >> 8),
                                 delimiter_crc(word), delimiter_signature});
    }
};

mpdu checked(const bytes& psdu, size_t offset, size_t length)
{
    // Four zero bytes are a valid CRC of nothing, and are also what an erased frame gives.
    return {offset, length,
            length > fcs_bytes && crc32_of_bytes(psdu.data() + offset, length) == crc_residue};
}

/// The scrambler's output repeats every 127 bits, and so every 127 bytes.
constexpr size_t scrambler_period = 127;

struct scrambler_bytes {
    scrambler_bytes()
    {
        unsigned state = 1;
        for (size_t i = 0; i < sequence.size(); ++i) {
            for (int bit = 0; bit < 8; ++bit)
                sequence[i] |= scrambler_step(state) << bit;
            place[sequence[i] & 127U] = i % scrambler_period;
        }
    }

    std::array<uint8_t, 2 * scrambler_period + 1> sequence{};
    std::array<uint8_t, 128> place{}; ///< of the byte that starts with these seven bits
};

} // namespace

bool psdu_contents::intact() const
{
    return damaged_stretches == 0 &&
           std::all_of(mpdus.begin(), mpdus.end(), [](const mpdu& m) { return m.fcs_ok; });
}

bytes descramble(const uint8_t* bits, size_t count)
{
    // SERVICE starts with seven zeros, which leave the scrambler's own output.
    static const scrambler_bytes scrambler;
    const unsigned seed = pack_byte(bits) & 127U;
    const uint8_t* sequence = &scrambler.sequence[scrambler.place[seed] + service_bits / 8];
    bytes psdu((count - service_bits) / 8);
    pack_bytes(bits + service_bits, psdu.size(), psdu.data());
    for (size_t at = 0; seed != 0 && at < psdu.size(); at += scrambler_period) {
        uint8_t* const part = &psdu[at];
        std::transform(part, part + std::min(scrambler_period, psdu.size() - at), sequence,
                       part, std::bit_xor<>());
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
    bool in_padding = false;
    size_t trusted_from = 0;           // bytes before this belong to an MPDU that failed
    size_t patience = 8 * psdu.size(); // for their checks, lest nested delimiters take for ever
    for (size_t at = 0; at + delimiter_bytes <= psdu.size();) {
        const auto next = delimiter::read(psdu, at);
        const bool inside_failed = at < trusted_from;
        out.damaged_stretches += !next && !lost && !inside_failed && !in_padding;
        lost = !next && !inside_failed;
        at += delimiter_bytes;
        if (next && !inside_failed)
            in_padding = next->last;
        const size_t length = next ? next->length : 0;
        if (length == 0 || (inside_failed && length > patience))
            continue;
        patience -= inside_failed ? length : 0;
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

bytes aggregate(const std::vector<bytes>& mpdus, bool vht)
{
    bytes psdu;
    for (const bytes& frame : mpdus) {
        require_range("the length of an aggregated MPDU", frame.size(), size_t{1},
                      size_t{vht ? 11454U : 4095U});
        psdu.resize(padded(psdu.size()));
        delimiter{frame.size(), vht && mpdus.size() == 1}.append_to(psdu);
        psdu.insert(psdu.end(), frame.begin(), frame.end());
    }
    return psdu;
}

void pad_aggregate(bytes& psdu, size_t length)
{
    psdu.resize(std::min(length, padded(psdu.size())));
    while (psdu.size() + delimiter_bytes <= length)
        delimiter{0, true}.append_to(psdu);
    psdu.resize(length);
}

size_t unpadded_length(const bytes& psdu)
{
    size_t end = 0;
    for (size_t at = 0; at + delimiter_bytes <= psdu.size(); at = padded(end)) {
        const auto next = delimiter::read(psdu, at);
        if (!next)
            return psdu.size();
        if (next->last && next->length == 0)
            break;
        end = at + delimiter_bytes + next->length;
    }
    return end;
}

} // namespace gr::turbomimo::wifi
