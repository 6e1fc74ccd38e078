// SPDX-License-Identifier: GPL-3.0-or-later
#include "code/crc.h"

#include <zlib.h>

#include <algorithm>

namespace gr::turbomimo
{

uint32_t crc32_of_bytes(const uint8_t* bytes, size_t count) { return crc32_z(0, bytes, count); }

uint32_t crc32_of_bits(const uint8_t* bits, size_t count)
{
    uint32_t crc = 0;
    while (count >= 8) {
        uint8_t bytes[256];
        const size_t whole = std::min(count / 8, sizeof bytes);
        pack_bytes(bits, whole, bytes);
        bits += 8 * whole;
        crc = crc32_z(crc, bytes, whole);
        count -= 8 * whole;
    }
    uint32_t state = ~crc;
    for (size_t i = 0; i < count; ++i)
        state = (state >> 1) ^ (((state ^ bits[i]) & 1U) ? 0xEDB88320U : 0U);
    return ~state;
}

} // namespace gr::turbomimo
