// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/cholesky.h"
#include "ofdm/stretch.h"

#include <cstddef>

namespace gr::turbomimo::ofdm
{

/// The longest filter that leaves room for echoes in a guard interval.
inline int most_order(int guard) { return std::clamp(5 * guard / 8, 2, 12); }

/// The covariance of the antennas' samples with the `order` samples before them.
class lagged_covariance
{
public:
    lagged_covariance(int antenna_count, int most_order);

    void add(const stretch& samples);

    /// With rows for the `lags` earlier samples, the latest first, and then for the present
    /// one. If `apart`, the antennas are taken to have nothing in common.
    lower_triangle matrix(int lags, bool apart) const;
    /// Per sample.
    double power(int antenna) const { return d_sums[antenna][antenna].real() / count; }

    int antennas;
    int order;
    int count = 0;

private:
    lower_triangle d_sums; ///< by lag and antenna
};

/// A prediction-error filter over all antennas, followed by spatial whitening. It turns the
/// interference that it was fitted on into white noise of unit power. To a packet it is only
/// part of the channel, which it makes `order` samples longer.
class whitener
{
public:
    /// Fits by least squares, with the lowest order that serves. If `apart`, it filters each
    /// antenna alone, so that chains that differ in time or frequency are not mixed.
    whitener(const lagged_covariance& background, bool apart);

    /// The result is `order` samples shorter.
    stretch apply(const stretch& in) const;

    /// log |det|^2 of the response at a frequency in cycles per sample.
    double log_gain(double frequency) const;

    int antennas;
    int order;
    bool apart;
    /// In nats: the log determinant of the prediction error's covariance, and how much lower
    /// that is likely to be than it would be on fresh samples.
    double log_error;
    double optimism;

private:
    cfloat& tap(int out, int in, int lag) { return d_taps[index(out, in, lag)]; }
    size_t index(int out, int in, int lag) const
    {
        return (out * antennas + in) * (order + 1) + lag;
    }

    std::vector<cfloat> d_taps;
};

} // namespace gr::turbomimo::ofdm
