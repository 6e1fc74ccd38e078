// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/layout.h"
#include "ofdm/sample_history.h"

namespace gr::turbomimo::ofdm
{

/// The largest clock offset that is followed.
constexpr double max_drift = 100e-6;
/// What is expected of one, before a packet has shown its own.
constexpr double clock_deviation = 30e-6;

/// Reads one packet's samples with each antenna's DC offset and gain, and the carrier offset,
/// taken out. Positions count from the start of the packet.
class tuner
{
public:
    tuner(const sample_history& history, int64_t packet_start)
        : start(packet_start), d_history(&history)
    {
    }

    const sample_history& history() const { return *d_history; }
    int antennas() const { return d_history->antennas(); }
    const cfloat* raw(int antenna, int position) const
    {
        return d_history->at(antenna, start + position);
    }

    /// In radians per sample.
    double frequency() const { return d_frequency; }
    void set_frequency(double frequency);

    /// The correction for the carrier offset at a position.
    cfloat phasor(int position) const { return unit_phasor(-d_frequency * position); }

    /// Writes `count` samples. `turn` is phasor(position).
    void read(int antenna, int position, int count, cfloat turn, cfloat* out) const;
    /// Transforms the window at `position`, into a row per antenna.
    void symbol(const grid& tones, int position, spectra& out) const;

    int64_t start;
    per_antenna<cfloat> dc{};
    per_antenna<float> gain{}; ///< 0 for an antenna that gives nothing
    /// How many samples late the packet arrives per sample. If not 0, reads are interpolated,
    /// which long symbols need to keep their tones apart.
    double drift = 0;

private:
    static constexpr int ramp_samples = 64;

    void interpolate(int antenna, int position, int count, cfloat* out) const;

    const sample_history* d_history;
    double d_frequency = 0;
    std::array<cfloat, ramp_samples + 1> d_ramp{};
};

} // namespace gr::turbomimo::ofdm
