// SPDX-License-Identifier: GPL-3.0-or-later
// A small Hermitian matrix in each lane. Highway includes this once per instruction set.
#if defined(TURBOMIMO_HERMITIAN_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOMIMO_HERMITIAN_INL
#undef TURBOMIMO_HERMITIAN_INL
#else
#define TURBOMIMO_HERMITIAN_INL
#endif

#include "base/complex_inl.h"
#include "detect/alphabet.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

HWY_INLINE vcomplex conjugate(vcomplex a) { return {a.re, hn::Neg(a.im)}; }

/// Gauss-Jordan elimination in place, which a positive definite matrix allows unpivoted.
inline void invert(vcomplex (*matrix)[max_levels], int size)
{
    for (int p = 0; p < size; ++p) {
        const vfloat reciprocal = splat(1) / matrix[p][p].re;
        matrix[p][p] = {splat(1), hn::Zero(df)};
        for (int j = 0; j < size; ++j)
            matrix[p][j] = scaled(matrix[p][j], reciprocal);
        for (int i = 0; i < size; ++i) {
            if (i == p)
                continue;
            const vcomplex factor = matrix[i][p];
            matrix[i][p] = czero();
            for (int j = 0; j < size; ++j)
                matrix[i][j] = sub_product(matrix[i][j], factor, matrix[p][j]);
        }
    }
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
