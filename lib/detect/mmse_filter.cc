// SPDX-License-Identifier: GPL-3.0-or-later
// With unit noise and symbols of energy E, the errors of the estimate P H^H y have the
// covariance P = (H^H H + I / E)^-1.
#include "detect/mmse_filter.h"

#include <hwy/cache_control.h>

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/mmse_filter.cc"
#include <hwy/foreach_target.h>

#include "detect/hermitian_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

/// The complex values in a row of weights: 128 bits, or a multiple of 256.
constexpr int padded(int streams) { return streams <= 2 ? 2 : (streams + 3) / 4 * 4; }

HWY_INLINE void scatter(vcomplex value, cfloat* to, size_t stride)
{
    HWY_ALIGN float pairs[2 * lanes];
    hn::StoreInterleaved2(value.re, value.im, df, pairs);
    for (int lane = 0; lane < lanes; ++lane)
        hwy::CopyBytes<sizeof(cfloat)>(pairs + 2 * lane,
                                       reinterpret_cast<float*>(to + lane * stride));
}

/// The filters of one register of tones.
class designer
{
public:
    designer(const channel_state& channel, float unit, filtered_frame& out)
        : d_channel(channel), d_out(out), d_unit(unit), d_streams(out.streams)
    {
    }

    bool run(size_t first)
    {
        read_channel(first);
        vfloat diagonal[max_levels];
        for (int i = 0; i < d_streams; ++i) {
            for (int j = 0; j <= i; ++j) {
                vcomplex sum{splat(i == j ? 1 / d_out.energy : 0), hn::Zero(df)};
                for (int a = 0; a < d_out.rx; ++a)
                    sum = add_inner(sum, d_h[a][i], d_h[a][j]);
                d_p[i][j] = sum;
                d_p[j][i] = conjugate(sum);
            }
            diagonal[i] = d_p[i][i].re;
        }
        invert(d_p, d_streams);
        for (int i = 0; i < d_streams; ++i) {
            // How much of its precision the stream lost to cancellation.
            const vfloat loss = d_p[i][i].re * diagonal[i];
            if (!hn::AllTrue(df, hn::And(loss > splat(0.5F), splat(1e5F) > loss)))
                return false;
            write_stream(i, first);
        }
        return true;
    }

private:
    void read_channel(size_t first)
    {
        const size_t entries = static_cast<size_t>(d_out.rx) * d_streams;
        const cfloat* matrices[lanes];
        HWY_ALIGN float values[2 * lanes];
        for (int lane = 0; lane < lanes; ++lane) {
            const auto entry = [tone = std::min(first + lane, d_out.period - 1)](size_t count) {
                return tone < count ? tone : count == 1 ? 0 : tone % count;
            };
            matrices[lane] = d_channel.matrices + entry(d_channel.matrix_count) * entries;
            values[lane] =
                static_cast<float>(d_channel.variances[entry(d_channel.noise_count)]);
        }
        d_whitening = splat(1) / hn::Sqrt(load(values));
        for (int a = 0; a < d_out.rx; ++a)
            for (int j = 0; j < d_streams; ++j) {
                for (int lane = 0; lane < lanes; ++lane)
                    hwy::CopyBytes<sizeof(cfloat)>(matrices[lane] + a * d_streams + j,
                                                   values + 2 * lane);
                vcomplex h;
                hn::LoadInterleaved2(df, values, h.re, h.im);
                d_h[a][j] = scaled(h, d_whitening * splat(d_unit));
            }
    }

    void write_stream(int i, size_t first)
    {
        const vfloat gain = splat(4) / d_p[i][i].re;
        const vfloat slope = hn::Max(gain - splat(4 / d_out.energy), hn::Zero(df));
        auto* slopes = reinterpret_cast<cfloat*>(d_out.slopes.data());
        scatter({slope, slope}, slopes + first * d_streams + i, d_streams);

        const size_t row = padded(d_streams);
        const size_t matrix = 2 * row * d_out.rx;
        for (int a = 0; a < d_out.rx; ++a) {
            vcomplex sum = czero();
            for (int j = 0; j < d_streams; ++j)
                sum = add_inner(sum, d_h[a][j], d_p[i][j]);
            sum = scaled(sum, gain * d_whitening);
            cfloat* to = &d_out.weights[first * matrix + 2 * row * a + i];
            scatter(sum, to, matrix);
            scatter({hn::Neg(sum.im), sum.re}, to + row, matrix);
        }
    }

    vcomplex d_h[max_antennas][max_levels];
    vcomplex d_p[max_levels][max_levels];
    vfloat d_whitening;
    const channel_state& d_channel;
    filtered_frame& d_out;
    float d_unit;
    int d_streams;
};

/// A vector at a time, with its streams side by side, so that nothing is transposed. Row is
/// padded(streams), and Rx is 0 if it is only known at run time.
template <int Row, int Rx>
void apply_weights(const cfloat* y, filtered_frame& frame)
{
    const hn::CappedTag<float, std::min(2 * Row, 8)> tag;
    constexpr int width = hn::MaxLanes(tag);
    const int values = 2 * (Rx ? Rx : frame.rx);
    const int axes = 2 * frame.streams;
    const auto* in = reinterpret_cast<const float*>(y);
    auto* out = reinterpret_cast<float*>(frame.estimates.data());
    for (size_t first = 0; first < frame.vectors; first += frame.period) {
        const auto* weights = reinterpret_cast<const float*>(frame.weights.data());
        for (size_t left = std::min(frame.period, frame.vectors - first); left > 0; --left) {
            for (int at = 0; at < 2 * Row; at += width) {
                auto even = hn::Zero(tag);
                auto odd = hn::Zero(tag);
                for (int k = 0; k < values; k += 2) {
                    const float* row = weights + 2 * Row * k + at;
                    even = hn::MulAdd(hn::Set(tag, in[k]), hn::LoadU(tag, row), even);
                    odd =
                        hn::MulAdd(hn::Set(tag, in[k + 1]), hn::LoadU(tag, row + 2 * Row), odd);
                }
                hn::StoreU(even + odd, tag, out + at);
            }
            in += values;
            out += axes;
            weights += 2 * Row * values;
        }
    }
}

bool all_moderate(const float* values, size_t count)
{
    vmask fine = hn::FirstN(df, lanes);
    for (size_t i = 0; i < count; i += lanes)
        fine = hn::And(fine, hn::Abs(load(values + i)) < splat(1e15F));
    return hn::AllTrue(df, fine);
}

/// Writes the LLRs of a register of axes. Gray labels mirror each half of an axis in the
/// other, so each bit's LLR is the one before, folded.
template <int Bits>
HWY_INLINE void demap_axes(vfloat estimate, vfloat slope, vfloat limit, float* out)
{
    vfloat llr[Bits];
    for (int b = 0; b < Bits; ++b) {
        llr[b] = clamp(estimate, limit);
        estimate = hn::MulSub(slope, splat(1 << (Bits - 1 - b)), hn::Abs(estimate));
    }
    if constexpr (Bits == 1) {
        store(llr[0], out);
    } else if constexpr (Bits == 2) {
        hn::StoreInterleaved2(llr[0], llr[1], df, out);
    } else if constexpr (Bits == 3) {
        hn::StoreInterleaved3(llr[0], llr[1], llr[2], df, out);
    } else if constexpr (Bits == 4) {
        hn::StoreInterleaved4(llr[0], llr[1], llr[2], llr[3], df, out);
    } else {
        HWY_ALIGN float values[lanes];
        for (int b = 0; b < Bits; ++b) {
            store(llr[b], values);
            for (int lane = 0; lane < lanes; ++lane)
                out[lane * Bits + b] = values[lane];
        }
    }
}

template <int Bits>
void demap_frame(const filtered_frame& frame, float llr_max, float* llrs)
{
    const size_t axes = 2 * frame.vectors * frame.streams;
    const size_t period = 2 * frame.period * frame.streams;
    const float* slopes = frame.slopes.data();
    const auto* estimates = reinterpret_cast<const float*>(frame.estimates.data());
    for (size_t first = 0; first < axes; first += period)
        for (size_t i = first; i < std::min(first + period, axes); i += lanes) {
            HWY_ALIGN float last[Bits * lanes];
            const bool whole = i + lanes <= axes;
            for (int b = 0; b < Bits * lanes;
                 b += 16) // a buffer's next page is in no near cache
                hwy::Prefetch(llrs + Bits * i + b + 1024);
            demap_axes<Bits>(load(estimates + i), load(slopes + (i - first)), splat(llr_max),
                             whole ? llrs + Bits * i : last);
            if (!whole)
                std::copy_n(last, Bits * std::min<size_t>(axes - i, lanes), llrs + Bits * i);
        }
}

} // namespace

bool filter_frame(const channel_state& channel, float unit, const cfloat* y,
                  filtered_frame& frame)
{
    const int row = padded(frame.streams);
    const size_t symbols = frame.vectors * frame.streams;
    frame.weights.resize(frame.stride * frame.rx * 2 * row);
    frame.slopes.resize(2 * frame.stride * frame.streams);
    frame.estimates.resize(symbols + max_lanes);
    designer filters(channel, unit, frame);
    for (size_t first = 0; first < frame.period; first += lanes)
        if (!filters.run(first))
            return false;
    if (row == 2)
        (frame.rx == 2 ? apply_weights<2, 2> : apply_weights<2, 0>)(y, frame);
    else if (row == 4)
        (frame.rx == 4 ? apply_weights<4, 4> : apply_weights<4, 0>)(y, frame);
    else
        apply_weights<max_levels, 0>(y, frame);
    std::fill_n(&frame.estimates[symbols], max_lanes, cfloat());
    return all_moderate(reinterpret_cast<const float*>(frame.estimates.data()), 2 * symbols);
}

void demap_linearly(const filtered_frame& frame, float llr_max, float* llrs)
{
    constexpr decltype(&demap_frame<1>) by_axis_bits[] = {
        demap_frame<1>, demap_frame<2>, demap_frame<3>, demap_frame<4>, demap_frame<5>};
    if (frame.bits > 1)
        return by_axis_bits[frame.bits / 2 - 1](frame, llr_max, llrs);
    for (size_t i = 0; i < frame.vectors * frame.streams; ++i)
        llrs[i] = std::clamp(frame.estimates[i].real(), -llr_max, llr_max);
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(filter_frame);
HWY_EXPORT(demap_linearly);

bool filtered_frame::suits(const alphabet& symbols, const channel_state& channel)
{
    return symbols.uniform() && symbols[0].gray_unit > 0 && !channel.covariances;
}

bool filtered_frame::filter(const alphabet& symbols, size_t vector_count,
                            const channel_state& channel, const cfloat* y)
{
    constexpr size_t least_period = 4 * max_lanes;
    const float unit = symbols[0].gray_unit;
    const size_t tones = std::max(channel.matrix_count, channel.noise_count);
    rx = channel.rx;
    streams = symbols.streams;
    bits = symbols[0].bits;
    energy = symbols[0].mean_energy / (unit * unit);
    vectors = vector_count;
    period = std::min(vectors, std::max(tones, least_period / tones * tones));
    stride = (period + max_lanes - 1) / max_lanes * max_lanes;
    return TURBOMIMO_DISPATCH(filter_frame)(channel, unit, y, *this);
}

void linear_llrs(const filtered_frame& frame, float llr_max, float* llrs)
{
    TURBOMIMO_DISPATCH(demap_linearly)(frame, llr_max, llrs);
}

} // namespace gr::turbomimo
#endif
