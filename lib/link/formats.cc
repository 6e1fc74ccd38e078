// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/formats.h"
#include "base/require.h"
#include "code/crc.h"
#include "link/payload.h"
#include "link/sequence.h"

#include <algorithm>
#include <array>
#include <mutex>

namespace gr::turbomimo::link
{
namespace
{

/// Numbers on their way into a CRC, rounded so that every platform gets the same.
class digest
{
public:
    void add(int64_t value)
    {
        for (int i = 0; i < 4; ++i)
            d_bytes.push_back(static_cast<uint8_t>(value >> (8 * i)));
    }

    void add(const std::vector<int>& values)
    {
        add(static_cast<int64_t>(values.size()));
        for (const int value : values)
            add(value);
    }

    void add(const std::vector<cfloat>& values, float scale)
    {
        for (const cfloat value : values) {
            add(std::lround(value.real() * scale * 61));
            add(std::lround(value.imag() * scale * 61));
        }
    }

    uint32_t crc() const { return crc32_of_bytes(d_bytes.data(), d_bytes.size()); }

private:
    std::vector<uint8_t> d_bytes;
};

/// Frames of known bits, enough to show every point of a constellation.
std::vector<cfloat> probe(const frame_format& format)
{
    const size_t frames = 4096 / format.vectors() + 1;
    const size_t symbols = static_cast<size_t>(format.vectors()) * format.streams();
    std::vector<cfloat> out(frames * symbols);
    std::vector<uint8_t> bits(frames * format.info_bits());
    for (size_t i = 0; i < bits.size(); ++i)
        bits[i] = sequence(sequence::fingerprint).bit(i);
    format.encode(bits.data(), frames, out.data());
    return out;
}

} // namespace

struct rate::repeat_formats {
    std::array<std::once_flag, max_copies> once;
    std::array<std::optional<frame_format>, max_copies> formats;
};

rate::rate(const frame_format& given, const layout& air)
    : format(given.train(1, given.check())), d_repeats(std::make_shared<repeat_formats>())
{
    const std::vector<cfloat> symbols = probe(format);
    double energy = 0;
    for (const cfloat symbol : symbols)
        energy += std::norm(std::complex<double>(symbol));
    amplitude = static_cast<float>(std::sqrt(energy / static_cast<double>(symbols.size())));
    require(amplitude > 0, "the format's frames have no power");

    digest all;
    all.add({format.streams(), format.vectors(), format.info_bits(), air.p.fft_size, air.p.cp,
             air.p.training_repeats});
    all.add(air.tones.data);
    all.add(air.tones.pilots);
    all.add(*air.p.pilots, 1);
    all.add(*air.p.training, 1);
    all.add(symbols, 1 / amplitude);
    d_digest = all.crc();
    fingerprint = d_digest >> (32 - fingerprint_bits);
}

const frame_format& rate::format_of(int copy) const
{
    if (copy == 0)
        return format;
    std::optional<frame_format>& made = d_repeats->formats.at(copy);
    std::call_once(d_repeats->once.at(copy), [&] {
        frame_format::parameters p = format.params();
        p.interleaver = frame_format::random_interleaver(
            format.channel_bits(), sequence(sequence::interleavers).word(copy));
        made.emplace(std::move(p));
    });
    return made.value();
}

// A repeat's fingerprint changes from packet to packet. Fixed ones would clash in 3% of lists
// of 64 formats, and for ever; these clash with another format's in one packet of a million.
// The low bits keep a format's own copies apart.
header rate::header_of(uint16_t length, uint16_t number, int copy) const
{
    if (copy == 0)
        return {length, number, fingerprint};
    const uint64_t index = uint64_t{d_digest} << 32 | uint64_t{length} << 16 | number;
    const uint64_t mixed = sequence(sequence::repeats).word(index) >> (64 - fingerprint_bits);
    const auto change = static_cast<uint32_t>(mixed - mixed % max_copies + copy);
    return {length, number, fingerprint ^ change};
}

int rate::frames(size_t length) const
{
    return static_cast<int>((payload_bits(length) - 1) / format.info_bits() + 1);
}

settings::settings(const std::vector<frame_format>& formats, ofdm_format ofdm)
    : d_ofdm(std::move(ofdm))
{
    require_range("the number of formats", formats.size(), size_t{1}, max_formats);
    for (const frame_format& format : formats) {
        d_rates.emplace_back(format, air());
        require(fits(d_rates.back(), 1), "on these tones, a packet of one byte in format ",
                d_rates.size() - 1, " would last more than ", max_samples, " samples");
    }
}

int settings::most_streams() const
{
    int most = 0;
    for (const rate& each : d_rates)
        most = std::max(most, each.format.streams());
    return most;
}

std::optional<settings::named_format> settings::find(const header& fields) const
{
    for (int copy = 0; copy < max_copies; ++copy)
        for (size_t index = 0; index < d_rates.size(); ++index)
            if (d_rates[index].header_of(fields.length, fields.sequence, copy).fingerprint ==
                fields.fingerprint)
                return named_format{index, copy};
    return std::nullopt;
}

bool settings::fits(const rate& chosen, size_t length) const
{
    const frame_format& format = chosen.format;
    const int64_t frames = chosen.frames(length);
    return frames * format.channel_bits() <= frame_format::max_channel_bits &&
           air().samples(format.streams(), frames * format.vectors()) <= max_samples;
}

} // namespace gr::turbomimo::link
