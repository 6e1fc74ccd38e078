// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/complex.h"

#include <cstddef>
#include <cstdint>

namespace gr::turbomimo::ofdm
{

/// The period of a short training field that can be scanned for.
constexpr int block_samples = 16;

constexpr int64_t block_start(int64_t index) { return index & -int64_t{block_samples}; }

/// Below this, all that varies about a DC offset of this power is its rounding.
inline float least_energy(float dc_power) { return 1e-34F + 1e-9F * dc_power; }

struct block_total {
    cfloat correlation;
    float energy = 0;
};

/// Sums over each block of one antenna, from some block on. The block's own mean is taken out
/// of the others, so that a DC offset does not look like a preamble.
struct block_sums {
    cfloat correlation(int block) const { return {re[block], im[block]}; }

    /// Of `count` blocks, from `first` on.
    block_total total(int first, int count) const
    {
        block_total sum;
        for (int block = first; block < first + count; ++block) {
            sum.correlation += correlation(block);
            sum.energy += energy[block];
        }
        return sum;
    }

    const cfloat* mean;
    const float *re, *im; ///< of the correlation with the block before
    const float* energy;
};

/// Where blocks are to go, and their sums. Each row is preceded by the block before.
struct block_rows {
    /// Blocks are read and written in groups of this many, whatever their number.
    static constexpr int group = 4;
    /// A larger I or Q would let sums of squares overflow.
    static constexpr float largest = 1e15F;

    /// `from` may be `samples`. Returns false if some sample may be too large or not finite. A
    /// block's sums are the same wherever it lies among the others.
    bool fill(const cfloat* from, size_t blocks) const;

    cfloat *samples, *mean;
    float *re, *im, *energy;
};

} // namespace gr::turbomimo::ofdm
