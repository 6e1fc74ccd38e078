// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

namespace gr::turbomimo::wifi
{

/// A field of a header that is held one bit per byte, least significant bit first.
struct bit_field {
    int first;
    int width;

    int read(const uint8_t* bits) const
    {
        int value = 0;
        for (int i = 0; i < width; ++i)
            value |= (bits[first + i] & 1) << i;
        return value;
    }

    void write(uint8_t* bits, unsigned value) const
    {
        for (int i = 0; i < width; ++i)
            bits[first + i] = (value >> i) & 1U;
    }
};

/// The CRC-8 of the headers and of A-MPDU delimiters, first bit least significant.
inline int crc8(const uint8_t* bits, int count)
{
    int state = 0xFF; // x^8 + x^2 + x + 1, reflected
    for (int i = 0; i < count; ++i)
        state = (state >> 1) ^ (((state ^ bits[i]) & 1) ? 0xE0 : 0);
    return state ^ 0xFF;
}

} // namespace gr::turbomimo::wifi
