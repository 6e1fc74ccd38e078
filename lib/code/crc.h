// SPDX-License-Identifier: GPL-3.0-or-later
// The CRC-32 of IEEE 802.3, over bytes or over single bits in transmission order.
#pragma once

#include <cstddef>
#include <cstdint>

namespace gr::turbomimo
{

constexpr int crc_bits = 32;
/// The CRC of any message followed by its own CRC.
constexpr uint32_t crc_residue = 0x2144DF1C;

uint32_t crc32_of_bytes(const uint8_t* bytes, size_t count);
/// One bit per byte; `count` need not be a multiple of 8.
uint32_t crc32_of_bits(const uint8_t* bits, size_t count);

/// Eight bits, one per byte, as a byte with the first bit least significant.
inline uint8_t pack_byte(const uint8_t* bits)
{
    const auto at = [bits](int i) { return uint64_t{bits[i]} << (8 * i); };
    // Compilers make one load of this, in either byte order.
    const uint64_t word = at(0) | at(1) | at(2) | at(3) | at(4) | at(5) | at(6) | at(7);
    return ((word & 0x0101010101010101ULL) * 0x0102040810204080ULL) >> 56;
}

/// The same for `count` bytes.
void pack_bytes(const uint8_t* bits, size_t count, uint8_t* bytes);

} // namespace gr::turbomimo
