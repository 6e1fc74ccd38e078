// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/soft_symbols.h"
#include "detect/search.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/soft_symbols.cc"
#include <hwy/foreach_target.h>

#include "detect/demapping_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

/// Calls visit(first vector, count, soft symbol of each stream) for each register of vectors.
template <class Visit>
HWY_INLINE void each_register(const alphabet& symbols, size_t vectors, const float* extrinsic,
                              const float* priors, Visit visit)
{
    HWY_ALIGN float llrs[max_vector_bits][lanes];
    HWY_ALIGN float more[max_vector_bits][lanes];
    soft_symbol soft[max_levels];
    const int bits = symbols.bits;
    for (size_t first = 0; first < vectors; first += lanes) {
        const int count = static_cast<int>(std::min<size_t>(lanes, vectors - first));
        load_columns(extrinsic + first * bits, count, bits, llrs);
        if (priors)
            load_columns(priors + first * bits, count, bits, more);
        for (int k = 0; priors && k < bits; ++k) {
            const vfloat prior = load(more[k]);
            store(load(llrs[k]) + hn::IfThenZeroElse(hn::IsNaN(prior), prior), llrs[k]);
        }
        for (int stream = 0; stream < symbols.streams; ++stream)
            soft[stream] = expected_symbol(symbols[stream], llrs + symbols.first_bit(stream));
        visit(first, count, soft);
    }
}

} // namespace

void symbols_by_vector(const alphabet& symbols, size_t vectors, const float* extrinsic,
                       const float* priors, cfloat* mean, float* variance)
{
    const int streams = symbols.streams;
    const auto write = [&](size_t first, int count, const soft_symbol* soft) HWY_ATTR {
        HWY_ALIGN float means[2 * max_levels][lanes];
        HWY_ALIGN float variances[max_levels][lanes];
        for (int stream = 0; stream < streams; ++stream) {
            store(soft[stream].mean[0], means[2 * stream]);
            store(soft[stream].mean[1], means[2 * stream + 1]);
            store(soft[stream].total_variance(), variances[stream]);
        }
        store_columns(means, count, 2 * streams,
                      reinterpret_cast<float*>(mean + first * streams));
        store_columns(variances, count, streams, variance + first * streams);
    };
    each_register(symbols, vectors, extrinsic, priors, write);
}

void symbols_by_stream(const alphabet& symbols, size_t vectors, const float* extrinsic,
                       const float* priors, const symbol_rows& out)
{
    const auto write = [&](size_t first, int count, const soft_symbol* soft) HWY_ATTR {
        for (int stream = 0; stream < symbols.streams; ++stream) {
            const vfloat scale =
                hn::IfThenElseZero(hn::FirstN(df, count), splat(out.scales[stream]));
            float* mean = out.means + 2 * out.stride * stream + first;
            store(soft[stream].mean[0] * scale, mean);
            store(soft[stream].mean[1] * scale, mean + out.stride);
            store(soft[stream].total_variance() * scale * scale,
                  out.variances + out.stride * stream + first);
        }
    };
    each_register(symbols, vectors, extrinsic, priors, write);
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(symbols_by_vector);
HWY_EXPORT(symbols_by_stream);

void soft_symbols(const alphabet& symbols, size_t vectors, const float* extrinsic,
                  const float* priors, cfloat* mean, float* variance)
{
    TURBOMIMO_DISPATCH(symbols_by_vector)(symbols, vectors, extrinsic, priors, mean, variance);
}

void soft_symbols(const alphabet& symbols, size_t vectors, const float* extrinsic,
                  const float* priors, const symbol_rows& out)
{
    TURBOMIMO_DISPATCH(symbols_by_stream)(symbols, vectors, extrinsic, priors, out);
}

} // namespace gr::turbomimo
#endif
