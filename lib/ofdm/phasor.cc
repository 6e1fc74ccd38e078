// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/phasor.h"
#include "base/wide.h"

namespace gr::turbomimo::ofdm
{

TURBOMIMO_WIDE void write_phasors(float step, int count, cfloat* out)
{
    for (int n = 0; n < count; ++n) {
        const cfloat value = phasor_of_turns(step * static_cast<float>(n));
        out[n] = {value.real(), value.imag()};
    }
}

TURBOMIMO_WIDE void write_phasors(const float* __restrict turns, float step, int count,
                                  cfloat* out)
{
    for (int n = 0; n < count; ++n) {
        const cfloat value = phasor_of_turns(step * turns[n]);
        out[n] = {value.real(), value.imag()};
    }
}

} // namespace gr::turbomimo::ofdm
