// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "reestimate/noise_map.h"
#include "reestimate/phase_error.h"
#include "reestimate/time_basis.h"
#include "reestimate/tone_filter.h"

namespace gr::turbomimo
{

/// Both are null, or neither.
struct pass_priors {
    const float* for_detection;
    const float* for_estimates;
};

/// A pass's LLRs for the whole frame, and what the detector may spend on them.
struct pass_llrs {
    pass_priors priors;
    float* extrinsic;
    effort limits;
};

/// The channel at one instant, as the frame's own vectors show it.
struct channel_snapshot {
    tone_matrices channel;
    tone_matrices rate; ///< its change in a symbol
    float noise;
    std::optional<transmit_noise> transmit;
};

/// Some symbols of a frame, and their model: a channel that is a polynomial in time and smooth
/// across tones, a phase error for each antenna and symbol, and a map of the noise.
class channel_span
{
public:
    /// The channel is taken to stand still for this many symbols, about 200 vectors.
    static int step_of(const frame_grid& grid) { return std::max(1, 208 / grid.tones); }
    static constexpr int most_steps = 32;

    /// Symbols [first, last), under a channel that stays as it is at their `start`.
    channel_span(frame_grid& grid, int first, int last, const channel_snapshot& start);

    /// Detects a symbol at a time, and lets the channel follow the decisions. It must come
    /// first, and does the work of detect() and decide().
    search_tally follow(const channel_snapshot& start, const pass_llrs& llrs);
    search_tally detect(const pass_llrs& llrs);
    /// Takes soft symbols from the LLRs.
    void decide(const pass_llrs& llrs);
    /// One round of expectation-maximisation on them. Returns the power that it changed in
    /// an antenna's H s, over the noise's. `llrs` are those that they came from.
    float refit(const pass_llrs& llrs, bool new_filter);

    channel_snapshot start() const { return snapshot(0, d_first_phases); }
    channel_snapshot end() const { return snapshot(size(), d_last_phases); }
    const noise_map& noise() const { return d_noise; }
    /// Whether the noise is likely to look different after another detection.
    bool noise_unsettled() const { return d_noise.disturbed() || d_transmit_grew; }
    int size() const { return static_cast<int>(d_symbols.size()); }
    /// The mean of |H|² and of |dH / d symbol|² for an antenna, summed over the streams.
    double power() const;
    double motion() const;
    /// The part of the motion that no oscillator or clock could have made.
    double fading() const;

private:
    static constexpr double training_time = -2; ///< in symbols

    tone_matrices channel_at(double time) const;
    channel_snapshot snapshot(int symbol, const std::vector<phase_error>& phases) const;
    void project(const tone_matrices& values, double time, float weight,
                 std::vector<tone_matrices>& modes) const;
    template <class Sent>
    void find_residuals(Sent sent, std::vector<tone_matrices>& out) const;
    void undo(int symbol, int antenna, const phase_error& found, tone_matrices* residual);
    double fit_phases(std::vector<tone_matrices>& residuals,
                      const std::vector<tone_matrices>& trusted);
    double fit_channel(const std::vector<tone_matrices>& residuals, bool new_filter);
    float doubt(const std::vector<float>& weights) const;
    void review_noise(const pass_llrs& llrs, const std::vector<float>& weights,
                      std::vector<tone_matrices>& rest, std::vector<tone_matrices>& trusted);

    /// Calls visit(first, last, time) for the runs of up to `step` symbols in [from, to).
    template <class Visit>
    static void in_steps(int from, int to, int step, Visit visit)
    {
        for (int first = from; first < to; first += step) {
            const int last = std::min(first + step, to);
            visit(first, last, (first + last - 1) / 2.0);
        }
    }

    frame_grid* d_grid;
    int d_first;
    int d_step;
    float d_training; ///< the weight of the front end's estimate, which only the first span has
    std::vector<grid_symbol> d_symbols; ///< with their phase errors undone
    std::vector<phase_error> d_first_phases, d_last_phases;
    time_basis d_basis;
    std::vector<tone_matrices> d_modes; ///< the coefficients of as many polynomials as matter
    std::optional<tone_filter> d_filter;
    noise_map d_noise;
    bool d_transmit_grew = false;
};

} // namespace gr::turbomimo
