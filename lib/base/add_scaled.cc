// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/add_scaled.h"
#include "base/wide.h"

namespace gr::turbomimo
{

TURBOMIMO_WIDE void add_scaled(const cfloat* __restrict from, float factor, size_t count,
                               cfloat* __restrict to)
{
    for (size_t n = 0; n < count; ++n)
        to[n] += from[n] * factor;
}

} // namespace gr::turbomimo
