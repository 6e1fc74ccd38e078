// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "reestimate/frame_grid.h"

#include <optional>
#include <vector>

namespace gr::turbomimo
{

/// Splits residuals into the receiver's noise and the transmitters', by maximum likelihood.
/// Their covariance is taken as receiver G + power H H^H, where G is the front end's.
class transmit_noise_fit
{
public:
    /// `grid` must outlive it.
    transmit_noise_fit(const frame_grid& grid, const tone_matrices& channel);

    /// Adds `count` symbols, which make `present` without their absent vectors.
    void add(const tone_matrices* residuals, int count, float present);

    /// None unless it explains the residuals clearly better than the receiver's noise alone.
    std::optional<transmit_noise> solve() const;

private:
    struct trial {
        double cost;     ///< minus the log likelihood of a vector, less a constant
        double receiver; ///< the best variance for that ratio
    };
    trial at(double ratio) const;

    const frame_grid& d_grid;
    tone_matrices d_matched;     ///< H^H G^-1
    tone_matrices d_gram;        ///< H^H G^-1 H
    tone_matrices d_scatter;     ///< the sum of z z^H, with z = H^H G^-1 r
    std::vector<float> d_energy; ///< the sum of r^H G^-1 r on each tone, padded
    float d_symbols = 0;
};

} // namespace gr::turbomimo
