// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "wifi/standard.h"

namespace gr::turbomimo::wifi
{

/// The period of the short training field.
constexpr int block_samples = 16;

/// Sums over one block of one antenna. The block's own mean is taken out of the last two, so
/// that a DC offset does not look like a preamble.
struct block_sums {
    cfloat mean;
    cfloat correlation; ///< with the block before
    float energy;
};

/// The recent samples of every antenna, by their index in the stream. Zeros precede index 0.
class sample_history
{
public:
    /// How far before index 0 it may be read.
    static constexpr int64_t lead_in = 1024;

    explicit sample_history(int antennas);

    /// Samples that are not finite, or absurdly large, are stored as 0. Returns their number.
    int64_t append(const cfloat* const* samples, size_t count);
    /// Nothing before `index` will be read again.
    void forget_before(int64_t index);

    int antennas() const { return static_cast<int>(d_samples.size()); }
    int64_t end() const { return d_first + static_cast<int64_t>(d_size); }
    const cfloat* at(int antenna, int64_t index) const
    {
        return &d_samples[antenna][index - d_first];
    }

    /// The sums of the block that starts at `index`, a multiple of block_samples.
    const block_sums* sums(int antenna, int64_t index) const
    {
        return &d_sums[antenna][(index - d_first) / block_samples];
    }

private:
    std::vector<std::vector<cfloat>> d_samples;
    std::vector<std::vector<block_sums>> d_sums;
    int64_t d_first = -lead_in;
    size_t d_size = lead_in;
};

} // namespace gr::turbomimo::wifi
