// SPDX-License-Identifier: GPL-3.0-or-later
// The header of a link's packet: BPSK on one stream, with a code of rate 1/3.
#pragma once

#include "base/complex.h"

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

namespace gr::turbomimo::link
{

constexpr int fingerprint_bits = 20;
/// Three fields, 16 bits of a CRC and the code's tail.
constexpr int header_steps = 16 + 16 + fingerprint_bits + 16 + 6;
constexpr int header_coded_bits = 3 * header_steps;

struct header {
    uint16_t length; ///< of the payload, in bytes
    uint16_t sequence;
    uint32_t fingerprint; ///< of the format that the sender chose
};

/// A value for each of `count` tones, at least header_coded_bits. The spare ones repeat.
std::vector<cfloat> encode_header(const header& fields, size_t count);

/// Returns nothing if the CRC fails.
std::optional<header> decode_header(const std::vector<float>& llrs);

} // namespace gr::turbomimo::link
