// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/seams.h"

namespace gr::turbomimo::ofdm
{

/// The samples from `first` up to `end`.
struct sample_range {
    int64_t first, end;

    bool meets(const sample_range& other) const
    {
        return first < other.end && other.first < end;
    }
};

/// A packet as the antennas heard it, made from what it is taken to have carried.
class replica
{
public:
    /// What it may change of the samples, where that is `allowed`.
    static sample_range reach_of(const footprint& packet, const echo_range& echoes);

    /// `echoes` must outlive it.
    replica(const footprint& packet, const uint8_t* bits, int antennas,
            const echo_range& echoes, sample_range allowed);

    /// Fits it to the samples, and takes it out. Called again, once others have been taken out
    /// too, it improves on that.
    void subtract_from(sample_history& samples);
    sample_range range() const { return d_allowed; }
    void put_back(sample_history& samples) const;
    /// Puts it back into a copy of one antenna's samples.
    void add_to(int antenna, sample_range held, cfloat* samples) const;

private:
    /// A stretch of the packet that has one channel.
    struct part {
        chains sent; ///< kept only while its seams may be mended
        std::optional<seams> joins;
        channel_fit model;
    };

    part part_of(int from, int to) const;
    /// What of an antenna's row may be read and written, as the receiver counts samples.
    sample_range range_of(int antenna) const;
    int64_t origin(int antenna) const
    {
        return d_packet.start + d_packet.skew[antenna] + d_first;
    }
    spectra read(const sample_history& samples) const;
    void add(const part& which, float factor, spectra& rows) const;
    float power_between(const spectra& rows, int from, int to) const;
    /// Fits a part to `rows`, and takes it out of them.
    void take_out(part& which, spectra& rows) const;
    bool split(const spectra& heard, const spectra& left);

    footprint d_packet;
    int d_antennas;
    const echo_range* d_echoes;
    sample_range d_allowed;
    chains d_sent;
    std::vector<part> d_parts;      ///< the whole; or the steered samples, and those before
    int d_first, d_size;            ///< of a row, from the packet's start
    float d_scale;                  ///< the RMS of the samples, which the parts do not have
    std::optional<spectra> d_taken; ///< a row for each antenna
};

} // namespace gr::turbomimo::ofdm
