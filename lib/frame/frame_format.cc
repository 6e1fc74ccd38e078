// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "code/crc.h"
#include "detect/constellation.h"
#include <gnuradio/turbomimo/frame_format.h>

#include <algorithm>
#include <numeric>
#include <random>

namespace gr::turbomimo
{

struct frame_format::layout {
    explicit layout(parameters given);

    /// Calls visit(channel index, coded index) for each channel bit that carries a coded bit.
    template <class Visit>
    void for_each_bit(Visit visit) const
    {
        const size_t period = position.size();
        const size_t coded_bits = static_cast<size_t>(steps) * p.code.outputs();
        const uint32_t* table = position.data();
        size_t first = 0;
        size_t base = 0;
        for (; first + period <= channel_bits && base + coded_period <= coded_bits;
             first += period, base += coded_period)
            for (size_t i = 0; i < period; ++i)
                visit(first + i, base + table[i]);
        if (first < channel_bits) // the period in which the code ends
            for (size_t i = 0; i < std::min(period, channel_bits - first); ++i)
                if (base + table[i] < coded_bits)
                    visit(first + i, base + table[i]);
    }

    parameters p;
    constellation symbols;
    size_t channel_bits = 0;
    int steps = 0;
    /// The coded bit behind each channel bit, over one period of interleaver and puncturing.
    std::vector<uint32_t> position;
    size_t coded_period = 0;
};

namespace
{

void require_permutation(const std::vector<int32_t>& order, size_t channel_bits)
{
    require(channel_bits % order.size() == 0, "interleaver has ", order.size(),
            " entries, which does not divide the frame's ", channel_bits, " bits");
    std::vector<uint8_t> seen(order.size());
    for (const int32_t index : order) {
        const bool fresh =
            index >= 0 && static_cast<size_t>(index) < order.size() && !seen[index];
        require(fresh, "interleaver must be a permutation of 0 to ", order.size() - 1, ", but ",
                index, " is repeated or outside");
        seen[index] = 1;
    }
}

/// The places of the ones in a puncturing pattern.
std::vector<uint32_t> kept_places(const std::vector<uint8_t>& pattern)
{
    require(pattern.size() <= 4096 &&
                std::all_of(pattern.begin(), pattern.end(), [](int v) { return v <= 1; }),
            "puncture must be a pattern of at most 4096 zeros and ones");
    std::vector<uint32_t> kept;
    for (size_t i = 0; i < pattern.size(); ++i)
        if (pattern[i])
            kept.push_back(i);
    require(!kept.empty(), "puncture must keep at least one bit");
    return kept;
}

} // namespace

frame_format::layout::layout(parameters given) : p(std::move(given)), symbols(p.points)
{
    require_range("streams", p.streams, 1, max_streams);
    require_range("vectors", p.vectors, 1, max_vectors);
    channel_bits = static_cast<size_t>(p.vectors) * p.streams * symbols.bits;
    require(channel_bits <= max_channel_bits, "a frame holds at most ", max_channel_bits,
            " bits, but vectors * streams * bits per symbol is ", channel_bits);
    if (!p.interleaver.empty())
        require_permutation(p.interleaver, channel_bits);

    const size_t pattern = std::max<size_t>(p.puncture.size(), 1);
    const auto kept = p.puncture.empty() ? std::vector<uint32_t>{0} : kept_places(p.puncture);
    require(pattern <= kept.size() * p.code.outputs(), "puncture keeps ", kept.size(), " of ",
            pattern, " bits, which makes the code rate exceed 1");
    const auto coded_index = [&](size_t punctured) {
        return punctured / kept.size() * pattern + kept[punctured % kept.size()];
    };

    const int overhead =
        (p.terminated ? p.code.memory() : 0) + (p.check == frame_check::crc32 ? crc_bits : 0);
    const int room = static_cast<int>(coded_index(channel_bits) / p.code.outputs()) - overhead;
    require(room > 0, "vectors is too small: a frame of ", channel_bits,
            " bits leaves no room for information after the tail and the CRC");
    if (p.info_bits == 0)
        p.info_bits = room;
    require_range("info_bits", p.info_bits, 1, room);
    if (p.check == frame_check::wifi || p.check == frame_check::wifi_ampdu)
        require(p.info_bits > 16 && p.info_bits % 8 == 0,
                "info_bits of an 802.11 frame must be 16 plus whole bytes, not ", p.info_bits);
    steps = p.info_bits + overhead;

    const size_t block = p.interleaver.empty() ? 256 : p.interleaver.size();
    const size_t period = std::lcm(block, kept.size());
    coded_period = period / kept.size() * pattern;
    position.resize(std::min(period, channel_bits));
    for (size_t i = 0; i < position.size(); ++i)
        position[i] =
            coded_index(p.interleaver.empty() ? i : i - i % block + p.interleaver[i % block]);
    if (period > channel_bits)
        coded_period = coded_index(channel_bits);
}

frame_format::frame_format(parameters p) : d_layout(std::make_shared<layout>(std::move(p))) {}

std::vector<int32_t> frame_format::random_interleaver(size_t length, uint64_t seed)
{
    require(length <= max_channel_bits, "a frame holds at most ", max_channel_bits,
            " bits, not ", length);
    std::vector<int32_t> order(length);
    std::iota(order.begin(), order.end(), 0);
    std::mt19937_64 random(seed); // std::shuffle differs between standard libraries
    for (size_t i = length; i > 1; --i)
        std::swap(order[i - 1], order[random() % i]);
    return order;
}

const frame_format::parameters& frame_format::params() const { return d_layout->p; }
const constellation& frame_format::symbols() const { return d_layout->symbols; }
int frame_format::bits_per_symbol() const { return d_layout->symbols.bits; }
int frame_format::steps() const { return d_layout->steps; }

void frame_format::encode(const uint8_t* bits, std::complex<float>* out) const
{
    std::vector<uint8_t> input(steps());
    std::copy_n(bits, info_bits(), input.begin());
    if (params().check == frame_check::crc32) {
        const uint32_t crc = crc32_of_bits(bits, info_bits());
        for (int i = 0; i < crc_bits; ++i)
            input[info_bits() + i] = (crc >> i) & 1U;
    }
    std::vector<uint8_t> coded(coded_bits());
    code().encode(input.data(), input.size(), coded.data());

    std::vector<uint8_t> channel(channel_bits());
    d_layout->for_each_bit(
        [to = channel.data(), from = coded.data()](size_t i, size_t j) { to[i] = from[j]; });
    const int width = bits_per_symbol();
    const cfloat* points = params().points.data();
    for (auto bit = channel.begin(); bit != channel.end();) {
        unsigned label = 0;
        for (int b = 0; b < width; ++b)
            label = label << 1 | *bit++;
        *out++ = points[label];
    }
}

void frame_format::deinterleave(const float* channel, float* coded) const
{
    if (!params().puncture.empty())
        std::fill_n(coded, coded_bits(), 0.0F);
    d_layout->for_each_bit([=](size_t i, size_t j) { coded[j] = channel[i]; });
}

void frame_format::interleave(const float* coded, float* channel) const
{
    std::fill_n(channel, channel_bits(), 0.0F);
    d_layout->for_each_bit([=](size_t i, size_t j) { channel[i] = coded[j]; });
}

} // namespace gr::turbomimo
