// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/space_time.h"

namespace gr::turbomimo::wifi
{
namespace
{

/// An entry of the vector, times a factor.
struct term {
    int entry;
    cfloat factor;
};

/// For each space-time stream: its first symbol, and the conjugate of its second.
std::vector<std::array<term, 2>> code_of(const packet_mode& mode)
{
    const cfloat conjugate = mode.tone().bits > 1 ? cfloat(0, -1) : 1;
    std::vector<std::array<term, 2>> rows;
    for (int stream = 0; stream < mode.streams; ++stream) {
        const int later = mode.streams + stream;
        rows.push_back({{{stream, 1}, {later, conjugate}}});
        if (stream < mode.paired)
            rows.push_back({{{later, -conjugate}, {stream, 1}}});
    }
    return rows;
}

} // namespace

std::vector<cfloat> encode_pairs(const packet_mode& mode, const std::vector<cfloat>& vectors)
{
    const auto code = code_of(mode);
    const size_t symbol = mode.data_tones() * code.size();
    std::vector<cfloat> out(mode.symbols() * symbol);
    const cfloat* x = vectors.data();
    for (size_t pair = 0; pair < out.size(); pair += 2 * symbol)
        for (size_t at = pair; at < pair + symbol; x += 2 * mode.streams)
            for (const auto& [first, second] : code) {
                out[at + symbol] = std::conj(second.factor * x[second.entry]);
                out[at++] = first.factor * x[first.entry];
            }
    return out;
}

void stack_pairs(const packet_mode& mode, int antennas, ofdm::received_field& field)
{
    const int tones = mode.data_tones();
    const size_t symbol = static_cast<size_t>(tones) * antennas;
    std::vector<cfloat> pair(2 * symbol);
    for (cfloat* y = field.y.data(); y != field.y.data() + field.y.size();) {
        std::copy_n(y, pair.size(), pair.begin());
        for (size_t at = 0; at < symbol; at += antennas, y += 2 * antennas)
            for (int a = 0; a < antennas; ++a) {
                y[a] = pair[at + a];
                y[antennas + a] = std::conj(pair[symbol + at + a]);
            }
    }

    const auto code = code_of(mode);
    const int columns = 2 * mode.streams;
    std::vector<cfloat> stacked(2 * symbol * columns);
    const cfloat* h = field.channel.data();
    for (int tone = 0; tone < tones; ++tone)
        for (int a = 0; a < antennas; ++a) {
            cfloat* upper = &stacked[(2 * tone * antennas + a) * columns];
            cfloat* lower = upper + antennas * columns;
            for (const auto& [first, second] : code) {
                upper[first.entry] = first.factor * *h;
                lower[second.entry] = second.factor * std::conj(*h++);
            }
        }
    field.channel = std::move(stacked);
}

} // namespace gr::turbomimo::wifi
