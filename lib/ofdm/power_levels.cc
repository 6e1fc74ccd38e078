// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/power_levels.h"
#include "base/sum_of.h"
#include "base/wide.h"

namespace gr::turbomimo::ofdm
{

TURBOMIMO_WIDE float power_at(const tuner& radio, int position, int count)
{
    radio.reach(position + count);
    float sum = 0;
    for (int a = 0; a < radio.antennas(); ++a) {
        const cfloat* x = radio.raw(a, position);
        const cfloat mean =
            sum_of(count, [&](int n) { return x[n]; }) / static_cast<float>(count);
        sum += sum_of(count, [&](int n) { return std::norm(x[n] - mean); });
    }
    return sum / static_cast<float>((count - 1) * radio.antennas());
}

} // namespace gr::turbomimo::ofdm
