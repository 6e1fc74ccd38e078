// SPDX-License-Identifier: GPL-3.0-or-later
// Up to a constant, |y - H s|² = (s - e)^H P^-1 (s - e) - |s|² / E, where e is the MMSE
// estimate and P its errors' covariance. Fixing one stream moves the others' estimates and
// narrows their covariance, so the first term is a sum with a square for each stream in turn.
#include "detect/mmse_filter.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/layered_detection.cc"
#include <hwy/foreach_target.h>

#include "base/complex_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

constexpr int max_side = 16;

HWY_INLINE vfloat norm_of(vcomplex a) { return hn::MulAdd(a.re, a.re, a.im * a.im); }

/// The streams of a register of tones, in the order in which they are fixed after one `root`.
/// Symbols are halved here, which puts their levels 1 apart.
template <int Streams>
class layers
{
public:
    void arrange(const filtered_frame& frame, size_t first, int root)
    {
        d_count = frame.streams;
        vcomplex p[size][size];
        for (int i = 0; i < count(); ++i) {
            d_stream[i] = splat(static_cast<float>((root + i) % count()));
            for (int j = 0; j < count(); ++j) {
                const size_t row =
                    frame.covariance_row((root + i) % count(), (root + j) % count());
                const float* entry = &frame.covariance[row * frame.stride + first];
                p[i][j] = {load(entry), load(entry + frame.stride)};
            }
        }
        for (int n = 0; n < count(); ++n) {
            for (int k = n + 1; n > 0 && k < count(); ++k)
                exchange_if(p[k][k].re < p[n][n].re, p, n, k);
            const vfloat precision = splat(1) / hn::Max(p[n][n].re, splat(1e-12F));
            d_weight[n] = splat(4) * precision;
            d_unbias[n] = precision / hn::Max(precision - splat(1 / frame.energy),
                                              precision * splat(1e-3F));
            for (int i = n + 1; i < count(); ++i) {
                d_pull[i][n] = scaled(p[i][n], precision);
                for (int j = n + 1; j < count(); ++j)
                    p[i][j] = sub_product(p[i][j], d_pull[i][n], p[n][j]);
            }
        }
    }

    /// The least metric found for each level of the root's two axes. `estimates` are by stream.
    /// Slicing is one long chain of dependent steps, so Ways symbols go through it together.
    template <int Ways>
    void search(const vcomplex* estimates, int side, float energy,
                vfloat (*best)[max_side]) const
    {
        vcomplex start[size];
        for (int n = 0; n < count(); ++n) {
            start[n] = estimates[0];
            for (int stream = 1; stream < count(); ++stream) {
                const vmask here = d_stream[n] == splat(static_cast<float>(stream));
                start[n] = {hn::IfThenElse(here, estimates[stream].re, start[n].re),
                            hn::IfThenElse(here, estimates[stream].im, start[n].im)};
            }
        }
        const float lowest = 0.5F * static_cast<float>(1 - side);
        const vfloat ridge = splat(-4 / energy);
        const auto own_cost = [&](vfloat error, float level) HWY_ATTR {
            return hn::MulAdd(d_weight[0] * error, error, ridge * splat(level * level));
        };
        vfloat im_errors[max_side];
        vfloat im_costs[max_side];
        for (int b = 0; b < side; ++b) {
            const float im = lowest + static_cast<float>(b);
            im_errors[b] = start[0].im - splat(im);
            im_costs[b] = own_cost(im_errors[b], im);
            best[1][b] = splat(infinity);
        }
        for (int a = 0; a < side; ++a) {
            const float re = lowest + static_cast<float>(a);
            const vfloat re_error = start[0].re - splat(re);
            const vfloat re_cost = own_cost(re_error, re);
            vcomplex moved[size];
            for (int n = 1; n < count(); ++n)
                moved[n] = {hn::NegMulAdd(d_pull[n][0].re, re_error, start[n].re),
                            hn::NegMulAdd(d_pull[n][0].im, re_error, start[n].im)};
            vfloat least = splat(infinity);
            for (int b = 0; b < side; b += Ways) {
                vcomplex centre[size][Ways];
                vfloat metric[Ways];
                for (int way = 0; way < Ways; ++way) {
                    const vfloat im_error = im_errors[b + way];
                    for (int n = 1; n < count(); ++n)
                        centre[n][way] = {
                            hn::MulAdd(d_pull[n][0].im, im_error, moved[n].re),
                            hn::NegMulAdd(d_pull[n][0].re, im_error, moved[n].im)};
                    metric[way] = re_cost + im_costs[b + way];
                }
                complete<Ways>(centre, metric, splat(-lowest), ridge);
                for (int way = 0; way < Ways; ++way) {
                    least = hn::Min(least, metric[way]);
                    best[1][b + way] = hn::Min(best[1][b + way], metric[way]);
                }
            }
            best[0][a] = least;
        }
    }

private:
    static constexpr int size = Streams ? Streams : max_levels;

    int count() const { return Streams ? Streams : d_count; }

    void exchange_if(vmask exchange, vcomplex (*p)[size], int n, int k)
    {
        swap_if(exchange, d_stream[n], d_stream[k]);
        for (int j = 0; j < n; ++j)
            swap_if(exchange, d_pull[n][j], d_pull[k][j]);
        for (int j = n; j < count(); ++j)
            swap_if(exchange, p[n][j], p[k][j]);
        for (int i = n; i < count(); ++i)
            swap_if(exchange, p[i][n], p[i][k]);
    }

    /// Slices each stream after the root, and adds its share to each metric.
    template <int Ways>
    HWY_INLINE void complete(vcomplex (*centre)[Ways], vfloat* metric, vfloat edge,
                             vfloat ridge) const
    {
        const int streams = count();
#pragma GCC unroll 4
        for (int n = 1; n < streams; ++n) {
            const auto nearest = [&](vfloat value) HWY_ATTR {
                return clamp(hn::Floor(value * d_unbias[n]) + splat(0.5F), edge);
            };
#pragma GCC unroll 4
            for (int way = 0; way < Ways; ++way) {
                const vcomplex at = centre[n][way];
                const vcomplex symbol{nearest(at.re), nearest(at.im)};
                const vcomplex error{at.re - symbol.re, at.im - symbol.im};
                for (int i = n + 1; i < count(); ++i)
                    centre[i][way] = sub_product(centre[i][way], d_pull[i][n], error);
                metric[way] = hn::MulAdd(d_weight[n], norm_of(error),
                                         hn::MulAdd(ridge, norm_of(symbol), metric[way]));
            }
        }
    }

    vfloat d_stream[size];
    vfloat d_weight[size];       ///< of a squared error
    vfloat d_unbias[size];       ///< an MMSE estimate is drawn towards 0
    vcomplex d_pull[size][size]; ///< [i][n]: how layer n's error shows in layer i's
    int d_count;
};

/// From the metric of each level of an axis, in ascending order, to the LLR of one of its bits.
HWY_INLINE vfloat axis_llr(const vfloat* metric, int bits, int bit)
{
    vfloat zero = splat(infinity);
    vfloat one = splat(infinity);
    for (int level = 0; level < 1 << bits; ++level) {
        if (((level ^ level >> 1) >> (bits - 1 - bit)) & 1)
            one = hn::Min(one, metric[level]);
        else
            zero = hn::Min(zero, metric[level]);
    }
    return zero - one;
}

template <int Streams>
void detect_tones(const filtered_frame& frame, size_t tone, float llr_max, float* llrs)
{
    const int streams = Streams ? Streams : frame.streams;
    const int bits = frame.bits;
    layers<Streams> orders[Streams ? Streams : max_levels];
    for (int root = 0; root < streams; ++root)
        orders[root].arrange(frame, tone, root);

    for (size_t first = tone; first < frame.vectors; first += frame.period) {
        const size_t count =
            std::min({size_t{lanes}, frame.period - tone, frame.vectors - first});
        vcomplex estimates[max_levels];
        for (int j = 0; j < streams; ++j) {
            HWY_ALIGN float pairs[2 * lanes] = {};
            for (size_t lane = 0; lane < count; ++lane)
                hwy::CopyBytes<sizeof(cfloat)>(&frame.estimates[(first + lane) * streams + j],
                                               pairs + 2 * lane);
            hn::LoadInterleaved2(df, pairs, estimates[j].re, estimates[j].im);
            const float* variance =
                &frame.covariance[frame.covariance_row(j, j) * frame.stride];
            estimates[j] = scaled(estimates[j], load(variance + tone) * splat(0.125F));
        }
        HWY_ALIGN float found[max_vector_bits][lanes];
        int filled = 0;
        for (int root = 0; root < streams; ++root) {
            vfloat best[2][max_side];
            if (bits == 2)
                orders[root].template search<2>(estimates, 2, frame.energy, best);
            else
                orders[root].template search<4>(estimates, 1 << bits / 2, frame.energy, best);
            for (const auto& axis : best)
                for (int bit = 0; bit < bits / 2; ++bit)
                    store(clamp(axis_llr(axis, bits / 2, bit), splat(llr_max)),
                          found[filled++]);
        }
        float* out = llrs + first * streams * bits;
        for (size_t lane = 0; lane < count; ++lane)
            for (int k = 0; k < filled; ++k)
                *out++ = found[k][lane];
    }
}

} // namespace

void detect_in_layers(const filtered_frame& frame, float llr_max, float* llrs)
{
    const auto detect = frame.streams == 4   ? detect_tones<4>
                        : frame.streams == 3 ? detect_tones<3>
                                             : detect_tones<0>;
    for (size_t tone = 0; tone < frame.period; tone += lanes)
        detect(frame, tone, llr_max, llrs);
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(detect_in_layers);

void layered_llrs(const filtered_frame& frame, float llr_max, float* llrs)
{
    TURBOMIMO_DISPATCH(detect_in_layers)(frame, llr_max, llrs);
}

} // namespace gr::turbomimo
#endif
