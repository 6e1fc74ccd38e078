// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <limits>
#include <string>

namespace gr::turbomimo
{

/// How a detector turns received vectors into LLRs. The defaults are exact max-log.
struct detector_options {
    /// "sphere" (SIMD), "scalar" (the paper's search), "list", "ep", "mmse-pic" or "mmse".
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
};

} // namespace gr::turbomimo
