// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/power_levels.h"
#include "ofdm/rows.h"

namespace gr::turbomimo::ofdm
{

float power_at(const tuner& radio, int position, int count)
{
    radio.reach(position + count);
    float sum = 0;
    for (int a = 0; a < radio.antennas(); ++a) {
        const cfloat* x = radio.raw(a, position);
        const float total = energy_of(x, count);
        const float varying = total - std::norm(mean_of(x, count)) * static_cast<float>(count);
        sum += std::max(varying, 1e-6F * total); // all that rounding leaves under a DC offset
    }
    return sum / static_cast<float>((count - 1) * radio.antennas());
}

} // namespace gr::turbomimo::ofdm
