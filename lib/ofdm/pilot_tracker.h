// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/layout.h"
#include "ofdm/sample_history.h"

#include <cstddef>
#include <utility>

namespace gr::turbomimo::ofdm
{

/// Follows a packet's phase and sampling offset. The whole packet is at hand, so each symbol's
/// correction draws on the pilots after it as well as those before.
class pilot_tracker
{
public:
    /// `estimate_error` is the variance of the expected pilots, in units of the noise variance.
    /// `chains` share their clock, and each has a phase of its own.
    pilot_tracker(const grid& tones, int symbols, float estimate_error, int chains = 1);

    /// Takes a symbol `time` samples after the channel estimate, whose window was moved by
    /// `slip`.
    void add(int time, int slip)
    {
        d_times[d_count] = time;
        d_slips[d_count++] = slip;
    }
    /// For the caller to fill, a symbol after another: the sums over a chain's antennas of
    /// received * conj(expected) / noise variance.
    cfloat* pilots(int symbol, int chain)
    {
        return d_pilots.data() + (chain * d_length + symbol) * d_levers.size();
    }
    /// Learns from the symbols that were added since the last call, which may be this many.
    static constexpr int most_at_once = 8;
    void update();

    /// How many samples late a symbol arrives per sample of time, by the pilots so far.
    double drift() const { return d_drift; }

    /// Takes the drift as known.
    void hold_drift(double drift)
    {
        d_drift = drift;
        d_holding = true;
    }

    /// Call once, after the last symbol.
    void finish();
    /// Averages the phases of a long packet. Against an outdated estimate, each of the pilots'
    /// patterns over the streams shows a phase of its own, and the symbols would jitter.
    void steady();

    /// What a symbol's tones have been turned by: phase - 2 pi tone * delay / fft_size.
    double phase(int symbol, int chain = 0) const { return d_phases[chain * d_count + symbol]; }
    double delay(int symbol) const { return d_drift * d_times[symbol] - d_slips[symbol]; }
    int slip(int symbol) const { return d_slips[symbol]; }
    /// The carrier offset that was left, in radians per sample.
    double frequency(int chain = 0) const { return d_frequencies[chain]; }

private:
    void fit_drift();
    void follow_phase(int chain);

    /// Weighted least squares for value = offset + slope * time.
    struct line_fit {
        double w = 0, t = 0, tt = 0, v = 0, tv = 0;

        void add(double time, double value, double weight);
        /// Returns offset and slope, given the precision of a zero-mean prior on each.
        std::pair<double, double> solve(double offset_prior, double slope_prior) const;
    };

    /// The real parts of one pilot by symbol, or with `imaginary` 1, the others.
    float* part(int chain, size_t pilot, int imaginary)
    {
        return &d_parts[(2 * (chain * d_levers.size() + pilot) + imaginary) * d_times.size()];
    }
    /// Calls look(n, lever, value) for each pilot of most_at_once symbols from `first` on, with
    /// their delay taken out. Symbols that have not been added count as 0.
    template <class Look>
    void without_delay(size_t first, int chain, Look look);

    scratch<float> d_levers; ///< each pilot's turns per sample of delay
    size_t d_length;         ///< in symbols
    size_t d_count = 0, d_learnt = 0;
    scratch<cfloat> d_pilots;
    scratch<float> d_parts;
    scratch<int> d_times, d_slips;
    scratch<double> d_phases; ///< (chains, symbols)
    line_fit d_delay_fit;
    double d_estimate_error;
    double d_drift = 0;
    bool d_holding = false;
    int d_chains;
    per_antenna<double> d_frequencies{};
};

} // namespace gr::turbomimo::ofdm
