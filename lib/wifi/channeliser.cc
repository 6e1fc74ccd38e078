// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/channeliser.h"
#include "base/bits.h"
#include "base/wide.h"

#include <algorithm>

namespace gr::turbomimo::wifi
{
namespace
{

constexpr int lane_bins = channeliser::block + 2 * channeliser::margin;

constexpr int cells = 64;
static_assert(lane_bins % cells == 0);

/// A bit for each cell of a block that is exact silence, as are its neighbours. The filters
/// would leave their tails there, which a receiver that scales each antenna would take for a
/// signal.
uint64_t silent_cells(const cfloat* samples, int cell_size)
{
    uint64_t silent = 0;
    for (int cell = 0; cell < cells; ++cell, samples += cell_size)
        if (std::all_of(samples, samples + cell_size, [](cfloat x) { return x == cfloat(); }))
            silent |= uint64_t{1} << cell;
    return silent & silent << 1U & silent >> 1U;
}

} // namespace

channeliser::channeliser(int width, int antennas)
    : d_lanes(width / base_width), d_antennas(antennas),
      d_transform(ofdm::fft::of(d_lanes * lane_bins)), d_spectra(antennas, d_lanes * lane_bins),
      d_work(1, d_lanes * lane_bins), d_out(antennas, d_lanes * lane_bins)
{
    for (int lanes = 1; lanes < d_lanes; lanes *= 2) {
        const int size = lanes * lane_bins;
        const double edge = lanes * fft_size / 2.0;
        const double slope = edge - plan_of(lanes * base_width).edge_tone - 0.5;
        std::vector<float> mask(size);
        for (int k = 0; k < size; ++k) {
            const double inside = edge - std::abs(k - size / 2) * 2 * edge / size;
            const double gain = std::sin(two_pi / 4 * std::min(1.0, inside / slope));
            mask[k] = static_cast<float>(gain * gain / (d_lanes * lane_bins));
        }
        d_filters.push_back({&ofdm::fft::of(size), std::move(mask)});
    }
}

void channeliser::copy_block(const ofdm::sample_history& band, int antenna, int64_t first,
                             cfloat* out) const
{
    const int size = d_lanes * lane_bins;
    const int64_t from = (first - margin) * d_lanes;
    const int64_t begin = std::clamp(band.begin(), from, from + size);
    const int64_t end = std::clamp(band.end(), begin, from + size);
    if (end - begin < size)
        std::fill_n(out, size, cfloat());
    if (end > begin)
        std::copy_n(band.at(antenna, begin), end - begin, out + (begin - from));
}

TURBOMIMO_WIDE void channeliser::filter_spectra(const sub_channel& part)
{
    const int lanes = part.width / base_width;
    const auto& [transform, mask] = d_filters[lanes / 2];
    const int all = d_lanes * lane_bins;
    const int half = lanes * lane_bins / 2;
    const int lowest = (part.index * 2 * half + all / 2) % all; // none straddles bin 0
    for (int a = 0; a < d_antennas; ++a) {
        const cfloat* __restrict in = d_spectra[a] + lowest;
        cfloat* __restrict centred = d_work[0];
        for (int k = 0; k < half; ++k) {
            centred[half + k] = in[k] * mask[k];
            centred[k] = in[half + k] * mask[half + k];
        }
        transform->inverse(centred, d_out[a]);
        const int cell_size = 2 * half / cells;
        for (uint64_t rest = d_silent[a]; rest; rest &= rest - 1)
            std::fill_n(d_out[a] + lowest_bit(rest) * cell_size, cell_size, cfloat());
    }
}

ofdm::per_antenna<const cfloat*> channeliser::cut(const ofdm::sample_history& band,
                                                  int64_t first, const sub_channel& part)
{
    const int lanes = part.width / base_width;
    if (lanes == d_lanes) {
        for (int a = 0; a < d_antennas; ++a)
            copy_block(band, a, first, d_out[a]);
    } else {
        for (int a = 0; a < d_antennas && d_transformed != first; ++a) {
            copy_block(band, a, first, d_work[0]);
            d_transform.forward(d_work[0], d_spectra[a]);
            d_silent[a] = silent_cells(d_work[0], d_lanes * lane_bins / cells);
        }
        const bool whole = (first + block + margin) * d_lanes <= band.end();
        d_transformed = whole ? std::optional(first) : std::nullopt;
        filter_spectra(part);
    }
    ofdm::per_antenna<const cfloat*> out{};
    for (int a = 0; a < d_antennas; ++a)
        out[a] = d_out[a] + margin * lanes;
    return out;
}

} // namespace gr::turbomimo::wifi
