// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/complex.h"

#include <cstddef>

namespace gr::turbomimo
{

/// Adds `factor` times `from` to `to`. They must not overlap.
void add_scaled(const cfloat* from, float factor, size_t count, cfloat* to);

} // namespace gr::turbomimo
