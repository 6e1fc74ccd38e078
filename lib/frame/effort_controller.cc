// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame/effort_controller.h"
#include "base/sum_of.h"
#include "base/wide.h"

#include <cmath>

namespace gr::turbomimo
{
namespace
{

constexpr double relaxed_backlog = 0.1;
constexpr double desperate_backlog = 0.7;
// Below these, a pass is hardly faster, and more frames fail or need another.
constexpr double least_llr_max = 5;
constexpr double least_nodes = 1024;
constexpr double least_iterations = 3;
// Measured on 802.11n rates 1/2 to 5/6: frames above the first two check at once more often
// than not, and few below the others check at all.
constexpr double convolutional_checking = 1.04;
constexpr double ldpc_checking = 0.95;
constexpr double hopeless_when_relaxed = 0.7;
constexpr double hopeless_when_desperate = 0.8;
// Long frames all but never check on a first pass with less.
constexpr double convolutional_failing = 0.97;
constexpr double ldpc_failing = 0.7;
constexpr double ldpc_marginal = 0.8;

/// Enough to cover every tone of an 802.11 packet.
int sample_vectors(const frame_format& format) { return std::min(format.vectors(), 64); }

/// The cutoff rate that the first LLRs imply, over the frame's code rate. Convolutional codes
/// begin to work near 1. An LLR that is clipped counts as certain.
TURBOMIMO_WIDE double headroom(const frame_format& format, const float* llrs, float llr_max)
{
    const int count = sample_vectors(format) * format.bits_per_vector();
    const float bhattacharyya = sum_of(count, [&](int i) { // the mean of 1 / cosh(llr / 2)
        const float square = llrs[i] * llrs[i];
        const float cosh = 1 + square / 8 * (1 + square / 48 * (1 + square / 120));
        return (std::abs(llrs[i]) < llr_max ? 1.0F : 0.0F) / cosh;
    });
    const double cutoff_rate = 1 - std::log2(1 + static_cast<double>(bhattacharyya) / count);
    return cutoff_rate * format.channel_bits() / format.steps();
}

} // namespace

frame_effort effort_for(double backlog, effort full, int iterations)
{
    if (backlog <= relaxed_backlog)
        return {full, iterations, 0, false};
    const double pressure =
        std::min(1.0, (backlog - relaxed_backlog) / (desperate_backlog - relaxed_backlog));
    const auto between = [&](double most, double least) {
        return most <= least ? most : most * std::pow(least / most, pressure);
    };
    const double llr_max = between(std::min(full.llr_max, 16.0F), least_llr_max);
    const double nodes =
        between(full.max_nodes ? std::min<double>(full.max_nodes, 8192) : 8192, least_nodes);
    return {{static_cast<float>(llr_max), std::llround(nodes), iterations > 1},
            static_cast<int>(std::lround(between(iterations, least_iterations))),
            hopeless_when_relaxed +
                pressure * (hopeless_when_desperate - hopeless_when_relaxed),
            true};
}

bool likely_to_check(const frame_format& format, const float* llrs, float llr_max)
{
    return headroom(format, llrs, llr_max) >
           (format.frame_params().ldpc ? ldpc_checking : convolutional_checking);
}

bool linear_suffices(frame_detector& detector, const frame_format& format,
                     const pass_arrays& arrays)
{
    if (!detector.has_linear_shortcut())
        return false;
    constexpr float certain = 30;
    detector.detect(arrays, 0, sample_vectors(format), {certain, 0, true});
    return likely_to_check(format, arrays.extrinsic, certain);
}

bool marginal(const frame_format& format, const float* llrs, float llr_max)
{
    return headroom(format, llrs, llr_max) <
           (format.frame_params().ldpc ? ldpc_marginal : convolutional_failing);
}

bool bound_to_fail(const frame_format& format, const float* llrs, float llr_max)
{
    return headroom(format, llrs, llr_max) <
           (format.frame_params().ldpc ? ldpc_failing : convolutional_failing);
}

bool frame_effort::is_last(int pass, const frame_format& format, const float* llrs) const
{
    return pass >= iterations ||
           (reduced && headroom(format, llrs, limits.llr_max) < least_headroom);
}

} // namespace gr::turbomimo
