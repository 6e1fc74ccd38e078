// SPDX-License-Identifier: GPL-3.0-or-later
// Arithmetic on rows of `count` complex samples, which compilers vectorise badly. A result may
// take the place of an operand, but not overlap it otherwise. Single values go by reference,
// since GCC packs them into a register by way of the stack, which stalls.
#pragma once

#include "base/complex.h"

namespace gr::turbomimo::ofdm
{

/// The sum of x, of |x|², of |x - y|², and of x conj(y).
cfloat total_of(const cfloat* x, int count);
float energy_of(const cfloat* x, int count);
float distance_of(const cfloat* x, const cfloat* y, int count);
cfloat product_of(const cfloat* x, const cfloat* y, int count);

inline cfloat mean_of(const cfloat* x, int count)
{
    return total_of(x, count) / static_cast<float>(count);
}

/// factor x
void scale(const cfloat* x, const cfloat& factor, int count, cfloat* out);
/// x y, and x conj(y).
void multiply(const cfloat* x, const cfloat* y, int count, cfloat* out);
void multiply_conj(const cfloat* x, const cfloat* y, int count, cfloat* out);
/// Adds weight x y, and weight x conj(y).
void add_products(const cfloat* x, const cfloat* y, float weight, int count, cfloat* sum);
void add_products_conj(const cfloat* x, const cfloat* y, float weight, int count, cfloat* sum);
/// a x + b y + c
void combine(const cfloat& a, const cfloat* x, const cfloat& b, const cfloat* y,
             const cfloat& c, int count, cfloat* out);
/// (x - offset) gain carrier
void mix(const cfloat* x, const cfloat& offset, const cfloat& gain, const cfloat* carrier,
         int count, cfloat* out);
/// gain conj(x) carrier
void mirror(const cfloat* x, const cfloat& gain, const cfloat* carrier, int count, cfloat* out);
/// Replaces x with x + y, and y with x - y.
void add_and_subtract(cfloat* x, cfloat* y, int count);
/// The sum of `periods` rows that follow each other.
void fold(const cfloat* x, int periods, int count, cfloat* out);

/// How (x - offset) gain compares with itself `lag` later.
struct self_likeness {
    cfloat early, late; ///< the means
    cfloat correlation; ///< the sum of late conj(early), about those
    float energy;       ///< the mean of the two sums of squares, likewise
};
self_likeness compare_with_later(const cfloat* x, int lag, const cfloat& offset, float gain,
                                 int count);

} // namespace gr::turbomimo::ofdm
