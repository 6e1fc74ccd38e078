// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/scratch.h"
#include "ofdm/block_sums.h"

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::turbomimo
{
class ordered_jobs;
}

namespace gr::turbomimo::ofdm
{

constexpr int max_antennas = 16;

template <class T>
using per_antenna = std::array<T, max_antennas>;

/// The recent samples of every antenna, by their index in the stream.
class sample_history
{
public:
    /// The first sample will have the index `first`, the start of a block. `lead_in` zeros
    /// precede it.
    sample_history(int antennas, int lead_in, int64_t first = 0);

    /// Samples that are not finite, or absurdly large, are stored as 0. Returns their number.
    /// The helpers of `jobs` may take antennas, which finishes it.
    int64_t append(const cfloat* const* samples, size_t count, ordered_jobs* jobs = nullptr);
    /// Nothing before `index` will be read again.
    void forget_before(int64_t index);

    int antennas() const { return static_cast<int>(d_rows.size()); }
    int64_t begin() const { return d_first; }
    int64_t end() const { return d_first + static_cast<int64_t>(d_size); }
    const cfloat* at(int antenna, int64_t index) const
    {
        return &d_rows[antenna].samples[index - d_first];
    }
    /// Writing leaves the sums as they were.
    cfloat* at(int antenna, int64_t index) { return &d_rows[antenna].samples[index - d_first]; }

    /// The sums of the blocks from `index` on, a multiple of block_samples.
    block_sums sums(int antenna, int64_t index) const
    {
        const antenna_rows& rows = d_rows[antenna];
        const size_t block = static_cast<size_t>(index - d_first) / block_samples;
        return {&rows.mean[block], &rows.re[block], &rows.im[block], &rows.energy[block]};
    }

private:
    struct antenna_rows {
        /// For this many samples. What is new is zero.
        void make_room(size_t count);
        /// As append() does, from a place in the rows.
        int64_t write(size_t first, const cfloat* from, size_t count);

        scratch<cfloat> samples, mean;
        scratch<float> re, im, energy;
    };

    size_t d_size;
    int64_t d_first;
    std::vector<antenna_rows> d_rows;
};

} // namespace gr::turbomimo::ofdm
