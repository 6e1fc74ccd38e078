// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/payload.h"
#include "code/crc.h"
#include "link/sequence.h"

#include <algorithm>

namespace gr::turbomimo::link
{
namespace
{

constexpr sequence scrambler(sequence::payload);
constexpr size_t length_bytes = 2;
constexpr size_t overhead = payload_bits(0) / 8;

} // namespace

std::vector<uint8_t> pack_payload(const uint8_t* payload, size_t length, size_t count)
{
    std::vector<uint8_t> bytes(count / 8 + 1);
    bytes[0] = static_cast<uint8_t>(length);
    bytes[1] = static_cast<uint8_t>(length >> 8);
    std::copy_n(payload, length, &bytes[length_bytes]);
    const uint32_t crc = crc32_of_bytes(bytes.data(), length_bytes + length);
    for (size_t i = 0; i < 4; ++i)
        bytes[length_bytes + length + i] = static_cast<uint8_t>(crc >> (8 * i));
    std::vector<uint8_t> bits(8 * bytes.size());
    for (size_t i = 0; i < bytes.size(); ++i) {
        const unsigned scrambled = bytes[i] ^ scrambler.byte(i);
        for (size_t b = 0; b < 8; ++b)
            bits[8 * i + b] = scrambled >> b & 1U;
    }
    bits.resize(count);
    return bits;
}

void check_payload(const uint8_t* bits, size_t count, checked_packets& out)
{
    out.bytes.resize(count / 8);
    pack_bytes(bits, out.bytes.size(), out.bytes.data());
    for (size_t i = 0; i < out.bytes.size(); ++i)
        out.bytes[i] ^= scrambler.byte(i);
    const size_t room = std::min(out.bytes.size() - overhead, max_payload);
    const size_t length = out.bytes[0] | out.bytes[1] << 8;
    const bool possible = length >= 1 && length <= room;
    out.passed = possible && crc32_of_bytes(out.bytes.data(), length + overhead) == crc_residue;
    out.packets.push_back({length_bytes, possible ? length : room, out.passed});
}

} // namespace gr::turbomimo::link
