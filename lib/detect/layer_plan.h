// SPDX-License-Identifier: GPL-3.0-or-later
// What the layered detector works out once for each tone.
//
// Symbols x are measured here in steps between a QAM's levels. For any ridge > 0, and up to a
// constant, |y - R s|² = (x - e)^H P^-1 (x - e) - ridge |x|², where e is the MMSE estimate and
// P its errors' covariance. Fixing one stream moves the others' estimates and narrows their
// covariance, so the first term is a sum with a weighted square for each stream in turn.
#pragma once

#include "detect/qr.h"

namespace gr::turbomimo
{

/// For each stream as the root, or layer 0, the others follow in order of reliability. The
/// table has the columns of a factorisation's, and an imaginary part in the row after its real
/// part.
struct layer_plan {
    static constexpr size_t ridge_row = 0;
    /// Of the matrix that takes a triangular block's y to e.
    size_t filter_row(int i, int j) const { return 1 + 2 * (i * streams + j); }
    size_t stream_row(int root, int layer) const
    {
        return filter_row(streams, 0) + static_cast<size_t>(root * (streams + 1)) * streams +
               layer * (layer + 1);
    }
    size_t weight_row(int root, int layer) const { return stream_row(root, layer) + 1; }
    /// How the error of an earlier layer shows in this one's estimate.
    size_t pull_row(int root, int layer, int earlier) const
    {
        return stream_row(root, layer) + 2 + 2 * earlier;
    }

    /// The capacity that linear MMSE loses, in bits a stream, over the first `tones`.
    double linear_loss(size_t tones) const;

    int streams = 0;
    std::vector<float> table;
    size_t stride = 0;
};

/// From plain QR, for one Gray-labelled QAM on all streams.
void plan_layers(const factorisation& qr, layer_plan& out);

} // namespace gr::turbomimo
