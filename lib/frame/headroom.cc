// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame/headroom.h"
#include "base/llr.h"
#include "base/sum_of.h"
#include "base/wide.h"

#include <algorithm>
#include <cmath>

namespace gr::turbomimo
{

size_t judged_vectors(const frame_format& format, const channel_state& channel)
{
    const size_t wanted = std::max({size_t{64}, channel.matrix_count, channel.noise_count});
    return std::min<size_t>(wanted, format.vectors());
}

double code_rate(const frame_format& format)
{
    const std::vector<uint8_t>& pattern = format.frame_params().puncture;
    const auto kept = static_cast<double>(std::count(pattern.begin(), pattern.end(), 1));
    return (kept > 0 ? static_cast<double>(pattern.size()) / kept : 1) * format.steps() /
           format.coded_bits();
}

TURBOMIMO_WIDE double headroom(const frame_format& format, size_t vectors,
                               const pass_arrays& arrays, float llr_max,
                               const detector_options& scales)
{
    const int count = static_cast<int>(vectors) * format.bits_per_vector();
    const float* llrs = arrays.extrinsic;
    const float* priors = arrays.priors;
    const float clipped = llr_max * scales.clipped_scale;
    const float unscale = 1 / (scales.llr_scale * scales.llr_scale);
    const auto doubt = [=](int i) { // 1 / cosh(llr / 2), whose mean is Bhattacharyya's bound
        const float square = llrs[i] * llrs[i] * unscale;
        const float cosh = 1 + square / 8 * (1 + square / 48 * (1 + square / 120));
        return (std::abs(llrs[i]) != clipped ? 1.0F : 0.0F) / cosh;
    };
    const auto unless_settled = [=](int i) {
        return doubt(i) * (std::abs(priors[i]) >= certain_llr ? 0.0F : 1.0F);
    };
    const double sum = priors ? sum_of(count, unless_settled) : sum_of(count, doubt);
    return (1 - std::log2(1 + sum / count)) * format.channel_bits() / format.steps();
}

} // namespace gr::turbomimo
