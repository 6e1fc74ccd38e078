// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/layout.h"
#include "ofdm/mended_history.h"
#include "ofdm/path_span.h"
#include "ofdm/phasor.h"

#include <memory>
#include <utility>

namespace gr::turbomimo::ofdm
{

/// The largest clock offset that is followed.
constexpr double max_drift = 100e-6;
/// What is expected of one, before a packet has shown its own.
constexpr double clock_deviation = 30e-6;

constexpr float clear_share = 0.55F;

/// Reads one packet's samples with each antenna's DC offset and gain, and the carrier offset,
/// taken out. Positions count from the start of the packet.
class tuner
{
public:
    tuner(const sample_history& history, int64_t packet_start)
        : start(packet_start), d_history(&history)
    {
    }

    /// Reads a repaired copy of the samples, which it has made as far as it needs.
    tuner(std::shared_ptr<mended_history> mended, int64_t packet_start)
        : start(packet_start), d_history(&mended->samples()), d_mended(std::move(mended))
    {
    }

    const sample_history& history() const { return *d_history; }
    /// The samples as they came, and what has been done to them.
    const sample_history& source() const { return d_mended ? d_mended->source() : *d_history; }
    const repairs& done() const;
    const per_antenna<int>& skew() const { return done().skew; }
    /// Makes sure that history() and raw() have what is before `position`.
    void reach(int position) const
    {
        if (d_mended)
            d_mended->reach(start + position);
    }

    int antennas() const { return d_history->antennas(); }
    const cfloat* raw(int antenna, int position) const
    {
        return d_history->at(antenna, start + position);
    }

    /// In radians per sample.
    double frequency() const { return d_frequency; }
    void set_frequency(double frequency);
    /// Takes over another tuner's carrier offsets.
    void follow(const tuner& other);
    bool chains_apart() const { return chain_offset != per_antenna<float>{}; }

    /// The correction for the carrier offset at a position.
    cfloat phasor(int position) const
    {
        const double turns = d_frequency * position * (-1 / two_pi);
        return phasor_of_turns(
            static_cast<float>(turns - static_cast<double>(static_cast<int64_t>(turns))));
    }

    /// Writes `count` samples. `turn` is phasor(position).
    void read(int antenna, int position, int count, const cfloat& turn, cfloat* out) const;
    /// Transforms the window at `position`, into a row per antenna.
    void symbol(const grid& tones, int position, const cfloat& turn, spectra& out,
                int first_row) const;
    void symbol(const grid& tones, int position, spectra& out) const
    {
        symbol(tones, position, phasor(position), out, 0);
    }

    /// Whether some antenna's long training field was plainer than noise ever makes it look.
    bool clear() const
    {
        return *std::max_element(explained.begin(), explained.end()) > clear_share;
    }

    int64_t start;
    per_antenna<cfloat> dc{};
    per_antenna<float> gain{}; ///< 0 for an antenna that gives nothing
    /// How many samples late the packet arrives per sample. If not 0, reads are interpolated,
    /// which long symbols need to keep their tones apart.
    double drift = 0;
    /// What each chain's carrier offset adds to frequency().
    per_antenna<float> chain_offset{};
    /// False if the user wants the packet read as it came, with no fault looked for.
    bool may_repair = true;

    // What the preamble showed.
    path_span paths;
    per_antenna<float> explained{}; ///< as training_search gives it
    float centre = 0;               ///< the paths' mean delay
    float likeness = 0;             ///< of the long training symbols, on the best antenna
    float interference = 0;         ///< the power that the filter removes, over the packet's

private:
    static constexpr int ramp_samples = 64;

    /// Takes out what one chain's carrier offset adds.
    void retune_chain(int antenna, int position, int count, cfloat* samples) const;
    void interpolate(int antenna, int position, int count, cfloat* out) const;

    const sample_history* d_history;
    std::shared_ptr<mended_history> d_mended;
    double d_frequency = 0;
    std::array<cfloat, ramp_samples + 1> d_ramp{};
};

} // namespace gr::turbomimo::ofdm
