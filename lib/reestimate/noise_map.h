// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "reestimate/frame_grid.h"

namespace gr::turbomimo
{

/// The noise over a run of symbols, in segments between the instants at which it changes.
class noise_map
{
public:
    struct segment {
        int first, last; ///< symbols, the last excluded
        tone_noise noise;
        bool disturbed = false; ///< the noise is more than the front end's
        float energy = 0;       ///< of its residuals, for each value
    };

    /// The front end's noise throughout, at `level` times its strength, of which some may be
    /// the transmitters'.
    noise_map(const frame_grid& grid, int symbols, float level,
              const std::optional<transmit_noise>& transmit);

    /// Looks for the transmitters' noise in the quietest segments.
    std::optional<transmit_noise>
    find_transmit_noise(const std::vector<grid_symbol>& symbols,
                        const std::vector<tone_matrices>& residuals,
                        const tone_matrices& channel) const;
    /// Takes effect with the next measure().
    void set_transmit(const std::optional<transmit_noise>& found) { d_transmit = found; }

    /// Measures the noise in what `channel` leaves of each symbol.
    void measure(const std::vector<grid_symbol>& symbols,
                 const std::vector<tone_matrices>& residuals, const tone_matrices& channel);

    const std::vector<segment>& segments() const { return d_segments; }
    const segment& at(int symbol) const;
    bool disturbed() const;
    const std::optional<transmit_noise>& transmit() const { return d_transmit; }
    /// The variance where it is least.
    float floor() const { return d_floor; }
    /// The most power on an antenna and a tone that a segment has beyond the front end's noise.
    float excess() const;

private:
    tone_noise quiet_noise() const;
    void describe(segment& part, const std::vector<tone_matrices>& residuals,
                  const tone_matrices& hidden, const std::vector<float>& energy) const;

    const frame_grid* d_grid;
    std::vector<segment> d_segments;
    float d_floor;
    std::optional<transmit_noise> d_transmit;
};

} // namespace gr::turbomimo
