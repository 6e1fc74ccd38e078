// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "reestimate/frame_grid.h"

namespace gr::turbomimo
{

/// What an oscillator and a sampling clock do to one antenna's tones in one symbol: the common
/// phase error, and a slope across the tones.
struct phase_error {
    enum term : uint8_t { common, slope };

    /// In radians at the middle tone, and in radians a tone.
    std::array<double, 2> angle{};

    /// Multiplies a row of `values` by its phasors, or with a `sign` of -1 undoes it. What that
    /// adds to them is added to a `follower` too.
    void apply(const frame_grid& grid, int sign, tone_matrices& values, int row,
               tone_matrices* follower = nullptr) const;
};

/// A weighted line through the small angles by which errors rotate their tones' values.
struct phase_line {
    void add(double lever, cfloat value, cfloat error)
    {
        const double size = std::norm(value);
        const double across = (error * std::conj(value)).imag();
        power += size;
        moment += size * lever;
        inertia += size * lever * lever;
        pull += across;
        torque += across * lever;
    }

    double spread() const { return inertia - moment * moment / power; }
    bool sloped() const { return spread() > 1e-3 * power; }
    double slope() const { return (torque - pull * moment / power) / spread(); }
    /// Of the errors, that the line explains.
    double energy() const
    {
        return pull * pull / power + (sloped() ? slope() * slope() * spread() : 0);
    }

    double power = 1e-9, moment = 0, inertia = 0, pull = 0, torque = 0;
};

/// A phase error as one symbol shows it.
struct measured_phase_error : phase_error {
    /// `residual` is what the channel leaves of the symbol, and `weighed` that under the noise.
    measured_phase_error(const frame_grid& grid, const grid_symbol& symbol,
                         const tone_matrices& residual, const tone_matrices& weighed,
                         int antenna);

    /// 1 / variance of each angle, in noise of unit variance.
    std::array<double, 2> precision{};
};

} // namespace gr::turbomimo
