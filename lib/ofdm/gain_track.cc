// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/gain_track.h"
#include "base/wide.h"

#include <algorithm>
#include <array>

namespace gr::turbomimo::ofdm
{
namespace
{

/// The variances of a step that are tried: from a crystal's to that of symbols wrongly guessed.
constexpr std::array<float, 8> steps = {0, 1e-5F, 1e-4F, 5e-4F, 2e-3F, 8e-3F, 3e-2F, 0.1F};

/// Runs a Kalman filter for each, side by side.
TURBOMIMO_WIDE float likeliest_step(const gain_looks& looks)
{
    using row = std::array<float, steps.size()>;
    row re{};
    row im{};
    row variance{};
    row cost{};
    std::array<double, steps.size()> product{};
    re.fill(1);
    variance.fill(1);
    product.fill(1);
    for (size_t k = 0; k < looks.size(); ++k) {
        const auto [gain, precision] = looks[k];
#pragma GCC unroll 1
        for (size_t i = 0; i < steps.size(); ++i) {
            const float spread = 1 + variance[i] * precision;
            const float weight = precision / spread;
            const float x = gain.real() - re[i];
            const float y = gain.imag() - im[i];
            cost[i] += (x * x + y * y) * weight;
            product[i] *= spread;
            re[i] += x * weight * variance[i];
            im[i] += y * weight * variance[i];
            variance[i] = variance[i] / spread + steps[i];
        }
        if (k % 16 == 15 || k + 1 == looks.size()) // before the product can overflow
            for (size_t i = 0; i < steps.size(); ++i) {
                cost[i] += static_cast<float>(std::log(product[i]));
                product[i] = 1;
            }
    }
    return steps[std::min_element(cost.begin(), cost.end()) - cost.begin()];
}

} // namespace

// Each lag is four times the last, whose estimate tells how many whole turns it spans.
double common_rotation(const std::vector<gain_looks>& rows)
{
    const size_t count = rows.front().size();
    double rate = 0;
    for (size_t lag = 1, last = 0; lag > last; last = lag, lag = std::min(4 * lag, count / 2)) {
        std::complex<double> sum;
        for (const gain_looks& row : rows)
            for (size_t k = lag; k < count; ++k) {
                const gain_look& late = row[k];
                const gain_look& early = row[k - lag];
                const float weight = late.precision * early.precision /
                                     (late.precision + early.precision + 1e-20F);
                sum += late.gain * std::conj(early.gain) * weight;
            }
        const auto span = static_cast<double>(lag);
        if (std::norm(sum) > 0)
            rate += std::remainder(std::arg(sum) - rate * span, two_pi) / span;
    }
    return rate;
}

std::vector<cfloat> smooth_gain(const gain_looks& looks)
{
    const float step = likeliest_step(looks);
    std::vector<cfloat> gains(looks.size());
    std::vector<float> variances(looks.size());
    cfloat gain = 1;
    float variance = 1;
    for (size_t k = 0; k < looks.size(); ++k) {
        variance /= 1 + variance * looks[k].precision;
        gain += (looks[k].gain - gain) * (variance * looks[k].precision);
        gains[k] = gain;
        variances[k] = variance;
        variance += step;
    }
    for (size_t k = looks.size(); k-- > 1;)
        gains[k - 1] +=
            (gains[k] - gains[k - 1]) * (variances[k - 1] / (variances[k - 1] + step));
    return gains;
}

} // namespace gr::turbomimo::ofdm
