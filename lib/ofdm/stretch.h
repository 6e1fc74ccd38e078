// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/sample_history.h"

#include <cstddef>

namespace gr::turbomimo::ofdm
{

/// A copy of some samples of every antenna, with I and Q apart so that loops vectorise.
class stretch
{
public:
    /// Loops may run this far past a row's end.
    static constexpr int slack = 32;

    stretch(int antenna_count, int samples)
        : antennas(antenna_count), size(samples),
          d_values(size_t{2} * antennas * (samples + slack), 0)
    {
    }

    /// The samples from `first` on, less each antenna's mean.
    stretch(const sample_history& history, int64_t first, int samples);

    float* re(int antenna) { return &d_values[size_t{2} * antenna * (size + slack)]; }
    float* im(int antenna) { return re(antenna) + size + slack; }
    const float* re(int antenna) const
    {
        return &d_values[size_t{2} * antenna * (size + slack)];
    }
    const float* im(int antenna) const { return re(antenna) + size + slack; }
    cfloat at(int antenna, int n) const { return {re(antenna)[n], im(antenna)[n]}; }

    /// Fills a row with `size` samples, less `offset`.
    void assign(int antenna, const cfloat* samples, cfloat offset = 0);
    /// The same, less their mean, which it returns.
    cfloat assign_centred(int antenna, const cfloat* samples);
    void copy_to(int antenna, int first, int count, cfloat* out) const
    {
        const float* x = re(antenna) + first;
        const float* y = im(antenna) + first;
        for (int n = 0; n < count; ++n)
            out[n] = {x[n], y[n]};
    }

    /// The sum of x_a[n] conj(x_b[n - lag]), for n from `first`, which is at least `lag`.
    cfloat correlate(int a, int b, int lag, int first) const;
    float power(int antenna) const
    {
        return correlate(antenna, antenna, 0, 0).real() / static_cast<float>(size);
    }

    /// Whether no squared correlation coefficient, between neighbouring samples or neighbouring
    /// antennas, is both above `limit` and beyond chance.
    bool looks_white(float limit) const;

    int antennas;
    int size;

private:
    scratch<float> d_values;
};

} // namespace gr::turbomimo::ofdm
