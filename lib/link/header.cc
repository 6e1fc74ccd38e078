// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/header.h"
#include "code/bcjr.h"
#include "code/crc.h"
#include "code/hard_decisions.h"
#include "link/sequence.h"
#include <gnuradio/turbomimo/frame_format.h>

#include <array>

namespace gr::turbomimo::link
{
namespace
{

constexpr int field_bits = 16 + 16 + fingerprint_bits;
constexpr sequence whitening(sequence::header);

using header_bits = std::array<uint8_t, header_steps>;

const conv_code& code()
{
    static const conv_code instance({0133, 0171, 0165});
    return instance;
}

/// The coded bit on a tone.
int place(size_t tone)
{
    static const auto order = frame_format::random_interleaver(header_coded_bits, 0);
    return order[tone % header_coded_bits];
}

header_bits bits_of(const header& fields)
{
    const uint64_t word =
        fields.length | uint64_t{fields.sequence} << 16 | uint64_t{fields.fingerprint} << 32;
    header_bits bits{};
    for (int i = 0; i < field_bits; ++i)
        bits[i] = word >> i & 1U;
    const uint32_t crc = crc32_of_bits(bits.data(), field_bits);
    for (int i = 0; i < 16; ++i)
        bits[field_bits + i] = crc >> i & 1U;
    return bits;
}

} // namespace

std::vector<cfloat> encode_header(const header& fields, size_t count)
{
    std::array<uint8_t, header_coded_bits> coded;
    code().encode(bits_of(fields).data(), header_steps, coded.data());
    std::vector<cfloat> values(count);
    for (size_t i = 0; i < count; ++i)
        values[i] = coded[place(i)] ? whitening.sign(i) : -whitening.sign(i);
    return values;
}

std::optional<header> decode_header(const std::vector<float>& llrs)
{
    std::array<float, header_coded_bits> coded{};
    for (size_t i = 0; i < llrs.size(); ++i)
        coded[place(i)] += whitening.sign(i) * llrs[i];
    header_bits bits;
    if (!read_off_codeword(code(), coded.data(), header_steps, true, bits.data())) {
        std::array<float, header_steps> info;
        bcjr({code(), coded.data(), header_steps, true, nullptr, info.data(), {}});
        std::transform(info.begin(), info.end(), bits.begin(),
                       [](float llr) { return llr > 0; });
    }
    uint64_t word = 0;
    for (int i = 0; i < field_bits; ++i)
        word |= uint64_t{bits[i]} << i;
    const header fields{static_cast<uint16_t>(word), static_cast<uint16_t>(word >> 16),
                        static_cast<uint32_t>(word >> 32)};
    if (bits != bits_of(fields) || fields.length == 0)
        return std::nullopt;
    return fields;
}

} // namespace gr::turbomimo::link
