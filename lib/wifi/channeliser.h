// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/fft.h"
#include "ofdm/sample_history.h"
#include "wifi/standard.h"

#include <optional>

namespace gr::turbomimo::wifi
{

/// One of the equal parts of a receiver's band, counted from the lowest.
struct sub_channel {
    int width;
    int index;

    /// Of its middle from the middle of the band.
    double offset_hz(int band_width) const
    {
        return 1e6 * ((index + 0.5) * width - band_width / 2.0);
    }
    /// The sub-channel of another width that holds this one's lowest part.
    sub_channel widened(int to) const { return {to, index * width / to}; }
    /// A bit for each 20 MHz of the band that it takes.
    unsigned lanes() const
    {
        const int count = width / base_width;
        return ((1U << count) - 1) << index * count;
    }
    bool holds(const sub_channel& part) const { return part.widened(width).index == index; }
};

/// Cuts a band into sub-channels, each at a rate equal to its width, by overlap-save. The
/// filters have no delay, are flat over the used tones, and fall to exactly 0 at a
/// sub-channel's edges, where the radio's DC offset lies.
class channeliser
{
public:
    /// At 20 MS/s: the samples that a block gives, and those read on either side of them.
    static constexpr int block = 896, margin = 64;

    channeliser(int width, int antennas);

    /// One block of a part of the band, or of all of it, which lasts until the next call.
    /// `first` is a multiple of 16 at 20 MS/s. What `band` does not hold is taken as silence.
    ofdm::per_antenna<const cfloat*> cut(const ofdm::sample_history& band, int64_t first,
                                         const sub_channel& part);

private:
    void copy_block(const ofdm::sample_history& band, int antenna, int64_t first,
                    cfloat* out) const;
    void filter_spectra(const sub_channel& part);

    struct filter {
        const ofdm::fft* transform;
        std::vector<float> mask; ///< from the lowest frequency
    };

    int d_lanes;
    int d_antennas;
    const ofdm::fft& d_transform;
    std::vector<filter> d_filters;        ///< for 20 MHz, and for 40
    std::optional<int64_t> d_transformed; ///< the block whose spectra are held
    ofdm::per_antenna<uint64_t> d_silent{};
    ofdm::spectra d_spectra, d_work, d_out;
};

} // namespace gr::turbomimo::wifi
