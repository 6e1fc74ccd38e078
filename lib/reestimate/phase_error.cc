// SPDX-License-Identifier: GPL-3.0-or-later
#include "reestimate/phase_error.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "reestimate/phase_error.cc"
#include <hwy/foreach_target.h>

#include "reestimate/tone_entry_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

/// exp(j 2 pi cycles) to six digits, from Taylor's series at a quarter of the angle.
HWY_INLINE vcomplex phasor_of(vfloat cycles)
{
    const vfloat x = (cycles - hn::Round(cycles)) * splat(static_cast<float>(two_pi / 4));
    const auto series = [square = x * x](std::initializer_list<float> factors) HWY_ATTR {
        vfloat sum = hn::Zero(df);
        for (const float factor : factors)
            sum = hn::MulAdd(sum, square, splat(factor));
        return sum;
    };
    vcomplex z{series({1.0F / 40320, -1.0F / 720, 1.0F / 24, -0.5F, 1}),
               series({-1.0F / 5040, 1.0F / 120, -1.0F / 6, 1}) * x};
    for (int doubling = 0; doubling < 2; ++doubling)
        z = {hn::MulSub(z.re, z.re, z.im * z.im), (z.re + z.re) * z.im};
    return z;
}

} // namespace

/// By `common` cycles, and `slope` for each unit of a tone's lever.
void rotate_row(const float* levers, float common, float slope, tone_matrices& values, int row,
                tone_matrices* follower)
{
    for (int k = 0; k < values.tones; k += lanes) {
        const vcomplex back =
            phasor_of(hn::NegMulSub(load(levers + k), splat(slope), splat(common)));
        for (int column = 0; column < values.columns; ++column) {
            const vcomplex before = load(values(row, column), k);
            const vcomplex after = add_inner(czero(), back, before);
            store(after, values(row, column), k);
            if (!follower)
                continue;
            const vcomplex other = load((*follower)(row, column), k);
            store({other.re + (after.re - before.re), other.im + (after.im - before.im)},
                  (*follower)(row, column), k);
        }
    }
}

phase_line fit_line(const float* levers, const tone_matrices& y, const tone_matrices& residual,
                    const tone_matrices& weighed, int antenna)
{
    vfloat power = hn::Zero(df), moment = power, inertia = power, pull = power, torque = power;
    for (int k = 0; k < y.tones; k += lanes) {
        const vcomplex heard = load(y(antenna), k);
        const vcomplex rest = load(residual(antenna), k);
        const vcomplex value{heard.re - rest.re, heard.im - rest.im};
        const vfloat size = add_norm(hn::Zero(df), value);
        const vfloat across = add_inner(czero(), value, load(weighed(antenna), k)).im;
        const vfloat lever = load(levers + k);
        power += size;
        moment = hn::MulAdd(size, lever, moment);
        inertia = hn::MulAdd(size * lever, lever, inertia);
        pull += across;
        torque = hn::MulAdd(across, lever, torque);
    }
    return {phase_line().power + total(power), total(moment), total(inertia), total(pull),
            total(torque)};
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(rotate_row);
HWY_EXPORT(fit_line);

void phase_error::apply(const frame_grid& grid, int sign, tone_matrices& values, int row,
                        tone_matrices* follower) const
{
    const auto cycles = [&](term which) {
        const double whole = sign * angle[which] / two_pi;
        return static_cast<float>(which == common ? whole - std::rint(whole) : whole);
    };
    if (angle[common] == 0 && angle[slope] == 0)
        return;
    const auto rotate = TURBOMIMO_DISPATCH(rotate_row);
    rotate(grid.levers.data(), cycles(common), cycles(slope), values, row, follower);
}

measured_phase_error::measured_phase_error(const frame_grid& grid, const grid_symbol& symbol,
                                           const tone_matrices& residual,
                                           const tone_matrices& weighed, int antenna)
{
    const phase_line fit =
        TURBOMIMO_DISPATCH(fit_line)(grid.levers.data(), symbol.y, residual, weighed, antenna);
    if (grid.numbered && fit.sloped()) {
        const double most = 1 / std::abs(grid.levers[0]);
        angle[slope] = std::clamp(fit.slope(), -most, most);
        precision[slope] = 2 * fit.spread();
    }
    angle[common] = std::clamp(fit.pull / fit.power, -1.0, 1.0);
    precision[common] = 2 * fit.power;
}

} // namespace gr::turbomimo
#endif
