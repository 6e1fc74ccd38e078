// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/alphabet.h"
#include "base/require.h"

#include <algorithm>

namespace gr::turbomimo
{

alphabet::alphabet(const std::vector<std::vector<cfloat>>& points, int stream_count)
    : streams(stream_count)
{
    require_range("streams", streams, 1, max_levels);
    require(points.size() == 1 || points.size() == static_cast<size_t>(streams),
            "points must be one constellation, or one for each of the ", streams,
            " streams, not ", points.size());
    const bool alike = std::equal(points.begin() + 1, points.end(), points.begin());
    d_sets =
        std::vector<constellation>(points.begin(), alike ? points.begin() + 1 : points.end());
    for (int stream = 0; stream < streams; ++stream) {
        const constellation& set = (*this)[stream];
        d_first_bit[stream] = bits;
        bits += set.bits;
        peak_energy = std::max(peak_energy, set.peak_energy);
        separable &= set.separable;
    }
}

void alphabet::map(const uint8_t* from, size_t vectors, cfloat* to) const
{
    for (int stream = 0; stream < streams; ++stream) {
        const constellation& set = (*this)[stream];
        const uint8_t* bit = from + first_bit(stream);
        for (size_t k = 0; k < vectors; ++k) {
            unsigned label = 0;
            for (int b = 0; b < set.bits; ++b)
                label = label << 1 | bit[k * bits + b];
            to[k * streams + stream] = {set.re[label], set.im[label]};
        }
    }
}

} // namespace gr::turbomimo
