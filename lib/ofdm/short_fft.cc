// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/short_fft.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "ofdm/short_fft.cc"
#include <hwy/foreach_target.h>

#include "ofdm/pairs_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

#if HWY_TARGET == HWY_AVX2 || HWY_TARGET == HWY_AVX3

HWY_INLINE vpairs twiddled(vpairs value, const float* twiddles)
{
    return {hn::MulAdd(hn::Shuffle2301(value.parts), hn::Load(dp, twiddles + 8),
                       value.parts * hn::Load(dp, twiddles))};
}

/// Stores the first samples of the four, then their second ones, and so on.
HWY_INLINE void put_transposed(vpairs a, vpairs b, vpairs c, vpairs d, cfloat* out)
{
    const auto put = [=](vpairs left, vpairs right, ptrdiff_t n) HWY_ATTR {
        samples_at{n}.put({hn::ConcatLowerLower(dp, right.parts, left.parts)}, out);
        samples_at{n + 8}.put({hn::ConcatUpperUpper(dp, right.parts, left.parts)}, out);
    };
    put(firsts(a, b), firsts(c, d), 0);
    put(seconds(a, b), seconds(c, d), 4);
}

/// `in` interleaves `Ways` sequences. Each pass makes them four times as many and as short.
template <int Size, int Sign, int Ways = 1>
HWY_INLINE void passes(const cfloat* in, const float* twiddles, cfloat* __restrict out)
{
    constexpr int quarter = Size / 4;
    constexpr bool last = Ways == quarter;
    alignas(64) float parts[2 * Size];
    cfloat* next = last ? out : reinterpret_cast<cfloat*>(parts);
#pragma GCC unroll 4
    for (int n = 0; n < quarter; n += 4) {
        const samples_at at{n};
        const vpairs even_sum = at(in) + at(in + 2 * quarter);
        const vpairs even_rest = at(in) - at(in + 2 * quarter);
        const vpairs odd_sum = at(in + quarter) + at(in + 3 * quarter);
        const vpairs odd_rest = times_j(at(in + quarter) - at(in + 3 * quarter));
        const vpairs a = even_sum + odd_sum;
        vpairs b = Sign > 0 ? even_rest + odd_rest : even_rest - odd_rest;
        vpairs c = even_sum - odd_sum;
        vpairs d = Sign > 0 ? even_rest - odd_rest : even_rest + odd_rest;
        if constexpr (!last) {
            b = twiddled(b, twiddles);
            c = twiddled(c, twiddles + 16);
            d = twiddled(d, twiddles + 32);
            twiddles += 48;
        }
        if constexpr (Ways == 1) {
            put_transposed(a, b, c, d, next + 4 * n);
        } else {
            const samples_at to{4 * n - 3 * (n & (Ways - 1))};
            to.put(a, next);
            to.put(b, next + Ways);
            to.put(c, next + 2 * Ways);
            to.put(d, next + 3 * Ways);
        }
    }
    if constexpr (8 * Ways == Size) { // sequences of two are left
        for (int n = 0; n < Size / 2; n += 4) {
            const samples_at at{n};
            at.put(at(next) + at(next + Size / 2), out);
            at.put(at(next) - at(next + Size / 2), out + Size / 2);
        }
    } else if constexpr (!last) {
        passes<Size, Sign, 4 * Ways>(next, twiddles, out);
    }
}

template <int Size>
HWY_NOINLINE void of_size(int sign, const cfloat* in, const float* twiddles, cfloat* out)
{
    if (sign > 0)
        passes<Size, 1>(in, twiddles, out);
    else
        passes<Size, -1>(in, twiddles, out);
}

bool transform(int size, int sign, const cfloat* in, const float* twiddles, cfloat* out)
{
    (size == 64    ? of_size<64>
     : size == 128 ? of_size<128>
                   : of_size<256>)(sign, in, twiddles, out);
    return true;
}

#else

bool transform(int, int, const cfloat*, const float*, cfloat*) { return false; }

#endif

} // namespace
} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(transform);

namespace ofdm
{

short_fft::short_fft(int size, int sign) : d_size(size), d_sign(sign)
{
    if (size != 64 && size != 128 && size != 256)
        return;
    for (int ways = 1; 4 * ways < size; ways *= 4)
        for (int n = 0; n < size / 4; n += 4)
            for (int output = 1; output < 4; ++output) {
                twiddles& next = d_twiddles.emplace_back();
                for (int i = 0; i < 4; ++i) {
                    const double angle = sign * two_pi * output * ((n + i) & -ways) / size;
                    next.straight[2 * i] = next.straight[2 * i + 1] = std::cos(angle);
                    next.crossed[2 * i] = -std::sin(angle);
                    next.crossed[2 * i + 1] = std::sin(angle);
                }
            }
}

bool short_fft::run(const cfloat* in, cfloat* out) const
{
    return !d_twiddles.empty() &&
           TURBOMIMO_DISPATCH(transform)(
               d_size, d_sign, in, reinterpret_cast<const float*>(d_twiddles.data()), out);
}

} // namespace ofdm
} // namespace gr::turbomimo
#endif
