// SPDX-License-Identifier: GPL-3.0-or-later
// QR decomposition of a frame's channel matrices, one tone per SIMD lane.
#pragma once

#include "base/simd.h"
#include "detect/alphabet.h"

#include <cstddef>
#include <cstdint>

namespace gr::turbomimo
{

constexpr int max_antennas = 64;

enum class qr_kind : uint8_t { plain, sorted, regularised };

/// Up to max_lanes problems y = R s + n with unit noise, the problem being the last index.
/// Level 0 holds the leaves of the search tree and level streams - 1 hangs from its root.
struct alignas(64) triangular_block {
    float y_re[max_levels][max_lanes];
    float y_im[max_levels][max_lanes];
    float r_re[max_levels][max_levels][max_lanes]; ///< upper triangle only
    float r_im[max_levels][max_levels][max_lanes]; ///< above the diagonal only
    float stream[max_levels][max_lanes];           ///< the stream on each level
    /// Exceeds any difference of channel metrics, so a prior this large acts as an infinite
    /// one. It is 0 for an erased vector, whose y and R are 0 too.
    float prior_limit[max_lanes];
    int levels;
    int count;
    bool regularised; ///< increments need constellation::energy_gap
};

/// The row of each quantity in a factorisation. An imaginary part follows its real part.
struct qr_layout {
    int rx = 0;
    int streams = 0;
    qr_kind kind = qr_kind::plain;

    int rows() const { return rx + (kind == qr_kind::regularised ? streams : 0); } ///< of Q
    static constexpr size_t scale_row = 0;  ///< 1 / noise deviation, or 0 for an erased tone
    static constexpr size_t energy_row = 1; ///< squared Frobenius norm of R
    static size_t stream_row(int level) { return 2 + level; }
    size_t r_row(int i, int j) const { return stream_row(streams) + j * (j + 1) + 2 * i; }
    size_t q_row(int j, int i) const { return r_row(0, streams) + 2 * (j * rows() + i); }
};

/// Q and R of H / sqrt(noise variance) for each tone.
struct factorisation : qr_layout {
    size_t tones = 0;
    const alphabet* symbols = nullptr;

    /// One row of `stride` floats per quantity. The first tones are repeated after the last,
    /// so that consecutive vectors always find their tones side by side.
    std::vector<float> table;
    size_t stride = 0;
};

/// Fills `out`, whose rx, streams, kind and symbols are set, from `channel` (tones, rx,
/// streams). Tone t has the variance noise_var[t * noise_step]. A tone is erased if either is
/// not finite, if the variance is not positive, or if the channel is lost in the noise.
void factorise(const cfloat* channel, size_t tones, const double* noise_var, size_t noise_step,
               factorisation& out);

/// For a table like a factorisation's, whose rows are filled up to `tones`.
void repeat_first_tones(std::vector<float>& table, size_t stride, size_t tones);

/// Applies Q^H to `count` received vectors, the first of which is on `tone`.
void rotate(const factorisation& qr, const cfloat* y, size_t tone, int count,
            triangular_block& out);

} // namespace gr::turbomimo
