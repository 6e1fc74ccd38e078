// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/complex.h"

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::turbomimo::ofdm
{

constexpr int max_antennas = 16;

template <class T>
using per_antenna = std::array<T, max_antennas>;

/// The period of a short training field that can be scanned for.
constexpr int block_samples = 16;

constexpr int64_t block_start(int64_t index) { return index & -int64_t{block_samples}; }

/// Sums over one block of one antenna. The block's own mean is taken out of the last two, so
/// that a DC offset does not look like a preamble.
struct block_sums {
    cfloat mean;
    cfloat correlation; ///< with the block before
    float energy;
};

/// Below this, all that varies about a DC offset of this power is its rounding.
inline float least_energy(float dc_power) { return 1e-34F + 1e-9F * dc_power; }

/// The recent samples of every antenna, by their index in the stream.
class sample_history
{
public:
    /// The first sample will have the index `first`, the start of a block. `lead_in` zeros
    /// precede it.
    sample_history(int antennas, int lead_in, int64_t first = 0);

    /// Samples that are not finite, or absurdly large, are stored as 0. Returns their number.
    int64_t append(const cfloat* const* samples, size_t count);
    /// Nothing before `index` will be read again.
    void forget_before(int64_t index);

    int antennas() const { return static_cast<int>(d_samples.size()); }
    int64_t begin() const { return d_first; }
    int64_t end() const { return d_first + static_cast<int64_t>(d_size); }
    const cfloat* at(int antenna, int64_t index) const
    {
        return &d_samples[antenna][index - d_first];
    }
    /// Writing leaves the sums as they were.
    cfloat* at(int antenna, int64_t index) { return &d_samples[antenna][index - d_first]; }

    /// The sums of the block that starts at `index`, a multiple of block_samples.
    const block_sums* sums(int antenna, int64_t index) const
    {
        return &d_sums[antenna][(index - d_first) / block_samples];
    }

private:
    size_t d_size;
    int64_t d_first;
    std::vector<std::vector<cfloat>> d_samples;
    std::vector<std::vector<block_sums>> d_sums;
};

} // namespace gr::turbomimo::ofdm
