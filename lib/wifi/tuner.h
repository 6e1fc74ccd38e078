// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/wide.h"
#include "wifi/fft.h"
#include "wifi/sample_history.h"

namespace gr::turbomimo::wifi
{

template <class T>
using per_antenna = std::array<T, max_chains>;

/// Reads one packet's samples with each antenna's DC offset and gain, and the carrier offset,
/// taken out. Positions count from the start of the packet.
class tuner
{
public:
    tuner(const sample_history& history, int64_t packet_start)
        : start(packet_start), d_history(&history)
    {
    }

    int antennas() const { return d_history->antennas(); }
    const cfloat* raw(int antenna, int position) const
    {
        return d_history->at(antenna, start + position);
    }

    /// In radians per sample.
    double frequency() const { return d_frequency; }

    void set_frequency(double frequency)
    {
        d_frequency = frequency;
        const std::complex<double> step = std::polar(1.0, -frequency);
        std::complex<double> phasor = 1;
        for (cfloat& value : d_ramp) {
            value = cfloat(phasor);
            phasor *= step;
        }
    }

    /// The correction for the carrier offset at a position.
    cfloat phasor(int position) const { return unit_phasor(-d_frequency * position); }

    /// Writes fft_size samples. `turn` is phasor(position).
    void read(int antenna, int position, cfloat turn, cfloat* __restrict out) const
    {
        const cfloat* __restrict in = raw(antenna, position);
        const cfloat offset = dc[antenna];
        turn *= gain[antenna];
        for (int n = 0; n < fft_size; ++n)
            out[n] = (in[n] - offset) * turn * d_ramp[n];
    }

    per_antenna<spectrum> symbol(int position) const
    {
        per_antenna<spectrum> out;
        symbol(position, out);
        return out;
    }

    void symbol(int position, per_antenna<spectrum>& out) const
    {
        const cfloat turn = phasor(position);
        for (int a = 0; a < antennas(); ++a) {
            fft<fft_size>::buffer samples;
            fft<fft_size>::buffer tones;
            read(a, position, turn, samples.data());
            fft<fft_size>::instance().forward(samples, tones);
            out[a] = tones;
        }
    }

    int64_t start;
    per_antenna<cfloat> dc{};
    per_antenna<float> gain{}; ///< 0 for an antenna that gives nothing

private:
    const sample_history* d_history;
    double d_frequency = 0;
    std::array<cfloat, fft_size> d_ramp{};
};

} // namespace gr::turbomimo::wifi
