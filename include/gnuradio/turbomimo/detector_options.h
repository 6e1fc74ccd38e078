// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <optional>
#include <string>
#include <vector>

namespace gr::turbomimo
{

/// Some vectors for a user's own detector: a frame, or a part whose channel was estimated
/// again. Vector k uses entry k % count of the channel and of the noise.
struct detector_input {
    size_t vectors;
    int rx;
    int streams;
    const std::complex<float>* y;       ///< (vectors, rx)
    const std::complex<float>* channel; ///< (channel_count, rx, streams)
    size_t channel_count;
    const double* variances;                 ///< (noise_count), or null
    const std::complex<double>* covariances; ///< (noise_count, rx, rx), or null
    size_t noise_count;
    /// One constellation for all streams, or one for each.
    const std::vector<std::vector<std::complex<float>>>& points;
    int bits;            ///< of a vector
    const float* priors; ///< (vectors, bits), or null
};

/// Writes (vectors, bits) extrinsic LLRs. If it returns false, the vectors are erased and that
/// is counted. In a block, several threads may call it at once.
using detector_function = std::function<bool(const detector_input&, float* extrinsic)>;

/// How a detector turns received vectors into LLRs. The defaults are exact max-log.
struct detector_options {
    /// "sphere" (SIMD), "scalar" (the paper's search), "list", "ep", "mmse-pic", "mmse", or
    /// "log-map" (exact a-posteriori LLRs, for up to 20 bits a vector).
    std::string detector = "sphere";
    /// "regularised", "sorted" or "plain". Changes the effort, never the result.
    std::string qr = "regularised";
    /// Clipping level of the extrinsic LLRs.
    float llr_max = std::numeric_limits<float>::infinity();
    /// Node budget per vector; 0 for none. Approximate for the vectors that reach it.
    int64_t max_nodes = 0;
    /// "scalar" only: false uses -ln P(s) as it is, which prunes later.
    bool tight_priors = true;
    /// "list" only: candidates kept per vector.
    int list_size = 64;
    /// Approximate: multiplies the LLRs that were not clipped.
    float llr_scale = 1.0F;
    /// Approximate: multiplies the LLRs that were clipped.
    float clipped_scale = 1.0F;
    /// "ep" only: how often it refines its approximation of the priors, in each pass.
    int ep_iterations = 3;
    /// The work that all passes over one frame may take, in seconds of a nominal core; 0 for no
    /// bound. Work is counted, not timed, so results repeat. If this is not set, a block gives
    /// a live source's frames 0.1 and other packets 1, unless max_nodes is 0.
    std::optional<double> frame_budget = std::nullopt;
    /// Takes the place of `detector`. Its LLRs are clipped and scaled as ours are.
    detector_function function = nullptr;
};

} // namespace gr::turbomimo
