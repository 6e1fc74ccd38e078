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

void soft_symbols_of(const alphabet& symbols, size_t vectors, const float* extrinsic,
                     const float* priors, cfloat* mean, float* variance)
{
    HWY_ALIGN float llrs[max_vector_bits][lanes] = {};
    for (size_t first = 0; first < vectors; first += lanes) {
        const size_t count = std::min<size_t>(lanes, vectors - first);
        for (size_t lane = 0, at = first * symbols.bits; lane < count; ++lane)
            for (int k = 0; k < symbols.bits; ++k, ++at)
                llrs[k][lane] =
                    extrinsic[at] + (priors && !std::isnan(priors[at]) ? priors[at] : 0);
        for (int stream = 0; stream < symbols.streams; ++stream) {
            const soft_symbol soft =
                expected_symbol(symbols[stream], llrs + symbols.first_bit(stream));
            HWY_ALIGN float moments[3][lanes];
            store(soft.mean[0], moments[0]);
            store(soft.mean[1], moments[1]);
            store(soft.total_variance(), moments[2]);
            for (size_t lane = 0; lane < count; ++lane) {
                const size_t at = (first + lane) * symbols.streams + stream;
                mean[at] = {moments[0][lane], moments[1][lane]};
                variance[at] = moments[2][lane];
            }
        }
    }
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(soft_symbols_of);

void soft_symbols(const alphabet& symbols, size_t vectors, const float* extrinsic,
                  const float* priors, cfloat* mean, float* variance)
{
    TURBOMIMO_DISPATCH(soft_symbols_of)(symbols, vectors, extrinsic, priors, mean, variance);
}

} // namespace gr::turbomimo
#endif
