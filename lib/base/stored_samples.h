// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/complex.h"

#include <cstddef>
#include <cstdint>

namespace gr::turbomimo
{

/// One antenna's samples as a file has them: pairs of I and Q, perhaps among other antennas'.
struct stored_samples {
    enum class type : uint8_t { float32, int16, int8 };

    /// Writes `count` samples, from `first` on.
    void convert(size_t first, size_t count, cfloat* out) const;

    const char* data; ///< need not be aligned
    ptrdiff_t stride; ///< in bytes
    type component;
};

} // namespace gr::turbomimo
