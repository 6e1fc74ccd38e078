// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/constellation.h"
#include "base/bits.h"
#include "base/require.h"
#include "base/simd.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace gr::turbomimo
{
namespace
{

float gray_unit_of(const std::vector<cfloat>& points, int bits)
{
    if (bits > 1 && bits % 2 == 1)
        return 0;
    const std::vector<cfloat> pattern = qam(1 << bits);
    const float scale = points[0].real() / pattern[0].real();
    for (size_t label = 0; label < points.size(); ++label)
        if (!(std::abs(points[label] - scale * pattern[label]) < 1e-3F * scale))
            return 0;
    return -points[0].real() / static_cast<float>((1 << (bits - bits / 2)) - 1);
}

} // namespace

constellation::constellation(const std::vector<cfloat>& points)
{
    const size_t count = points.size();
    require(count >= 2 && count <= max_points && (count & (count - 1)) == 0,
            "points must hold 2, 4, 8 ... 1024 values, not ", count);
    size = static_cast<int>(count);
    bits = lowest_bit(size);

    const size_t padded = std::max(size, max_lanes);
    re.assign(padded, 0);
    im.assign(padded, 0);
    for (int label = 0; label < size; ++label) {
        re[label] = points[label].real();
        im[label] = points[label].imag();
        mean_energy += std::norm(points[label]) / size;
        peak_energy = std::max(peak_energy, std::norm(points[label]));
    }
    require(mean_energy >= 1e-12F && mean_energy <= 1e12F,
            "points must be finite, with a mean energy from 1e-12 to 1e12, not ", mean_energy);
    energy_gap.assign(padded, std::numeric_limits<float>::infinity());
    for (int label = 0; label < size; ++label)
        energy_gap[label] = (peak_energy - std::norm(points[label])) / mean_energy;

    gray_unit = gray_unit_of(points, bits);
    const int columns = 1 << (bits / 2);
    std::vector<float> re_levels;
    for (int label = 0; label < size; label += columns)
        re_levels.push_back(re[label]);
    const std::vector<float> im_levels(im.begin(), im.begin() + columns);
    separable = bits == 1 || bits % 2 == 0;
    for (int label = 0; label < size; ++label)
        separable &=
            re[label] == re_levels[label / columns] && im[label] == im_levels[label % columns];
    const int re_bits = bits - bits / 2;
    if (separable)
        parts = {{0, re_bits, {{re_levels, {}}}}, {re_bits, bits / 2, {{{}, im_levels}}}};
    else
        parts = {
            {0, bits, {{{re.begin(), re.begin() + size}, {im.begin(), im.begin() + size}}}}};
}

std::vector<cfloat> qam(int size)
{
    if (size == 2)
        return {-1.0F, 1.0F};
    require(size == 4 || size == 16 || size == 64 || size == 256 || size == 1024,
            "QAM size must be 2, 4, 16, 64, 256 or 1024, not ", size);
    const int side = 1 << (lowest_bit(size) / 2);
    const double unit = std::sqrt(1.5 / (size - 1));
    std::vector<float> level(side);
    for (int i = 0; i < side; ++i)
        level[i ^ (i >> 1)] = static_cast<float>((2 * i - side + 1) * unit);
    std::vector<cfloat> points(size);
    for (int label = 0; label < size; ++label)
        points[label] = {level[label / side], level[label % side]};
    return points;
}

} // namespace gr::turbomimo
