// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/stored_samples.h"
#include "base/wide.h"

#include <hwy/cache_control.h>

#include <algorithm>
#include <cstring>

namespace gr::turbomimo
{
namespace
{

template <class T>
void convert_pairs(const char* in, ptrdiff_t stride, size_t count, float* __restrict out)
{
    constexpr ptrdiff_t pair = 2 * sizeof(T);
    constexpr size_t batch = 32;
    constexpr ptrdiff_t ahead = 512; // samples: the processor's own prefetch stops at each page
    char gathered[batch * pair];
    for (size_t done = 0; done < count; done += batch) {
        const auto part = static_cast<ptrdiff_t>(std::min(batch, count - done));
        for (ptrdiff_t n = 0; stride != pair && n < part; ++n)
            std::memcpy(gathered + n * pair, in + n * stride, pair);
        for (size_t n = 0; n < batch; n += 8) {
            hwy::Prefetch(in + (ahead + n) * stride);
            hwy::Prefetch(out + 2 * (ahead + n));
        }
        const char* __restrict from = stride == pair ? in : gathered;
        for (ptrdiff_t i = 0; i < 2 * part; ++i) {
            T value;
            std::memcpy(&value, from + i * sizeof(T), sizeof(T));
            out[i] = static_cast<float>(value);
        }
        in += part * stride;
        out += 2 * part;
    }
}

} // namespace

TURBOMIMO_WIDE void stored_samples::convert(size_t first, size_t count, cfloat* out) const
{
    const char* in = data + static_cast<ptrdiff_t>(first) * stride;
    auto* parts = reinterpret_cast<float*>(out);
    if (component == type::int16)
        convert_pairs<int16_t>(in, stride, count, parts);
    else if (component == type::int8)
        convert_pairs<int8_t>(in, stride, count, parts);
    else
        convert_pairs<float>(in, stride, count, parts);
}

} // namespace gr::turbomimo
