// SPDX-License-Identifier: GPL-3.0-or-later
// Expectation propagation (T. Minka, 2001; for MIMO, J. Céspedes et al., 2014), on the real
// system with two unknowns per stream. A Gaussian "site" stands in for each unknown's discrete
// prior. An iteration filters as MMSE-PIC does, which gives each unknown's "cavity": what y and
// the other sites say of it. Then each site moves to where cavity * site has the mean and
// variance of cavity * prior. The last cavities are demapped.
//
// Variances here are twice those of a real unknown, so that the noise has 1 and the formulas
// are those of mmse_pic.cc.
#include "detect/search.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/expectation_propagation.cc"
#include <hwy/foreach_target.h>

#include "detect/demapping_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

constexpr int max_unknowns = 2 * max_levels;
/// How far an iteration moves the moments. On coded 4x4 and 8x8 links, 0.5 to 0.7 did
/// best, and damping the sites themselves needed twice the iterations.
constexpr float step = 0.6F;

/// Size is the number of unknowns, or 0 if that is only known at run time.
template <int Size>
class propagation
{
public:
    propagation(lane_io& io, int streams) : d_io(io), d_size(2 * streams)
    {
        soft_symbol prior{};
        for (int j = 0; j < streams; ++j) {
            if (j == 0 || !io.alike())
                prior = expected_symbol(io.symbols(j), io.priors_from(io.first_bit(j)));
            for (int axis = 0; axis < 2; ++axis) {
                d_mean[2 * j + axis] = prior.mean[axis];
                d_variance[2 * j + axis] = splat(2) * prior.variance[axis];
            }
            d_y[2 * j] = io.y(j).re;
            d_y[2 * j + 1] = io.y(j).im;
            for (int i = 0; i <= j; ++i) { // R's diagonal is real, so this is triangular too
                d_r[2 * i][2 * j] = d_r[2 * i + 1][2 * j + 1] = io.r(i, j).re;
                d_r[2 * i + 1][2 * j] = io.r(i, j).im;
                d_r[2 * i][2 * j + 1] = hn::Neg(io.r(i, j).im);
            }
        }
    }

    void run(int iterations)
    {
        for (int done = 0; done <= iterations; ++done) {
            filter();
            for (int stream = 0; 2 * stream < size(); ++stream)
                if (done < iterations)
                    move_sites(stream, cavity(stream));
                else
                    demap(d_io, stream, cavity(stream));
        }
    }

private:
    int size() const { return Size ? Size : d_size; }

    /// Calls visit(i) from `last` down to 0. The loops here are triangular, so a compiler knows
    /// their lengths only if the outer ones are unrolled.
    template <class Visit>
    static HWY_INLINE void downwards(int last, Visit visit)
    {
        if constexpr (Size > 0) {
            HWY_UNROLL(8)
            for (int i = Size - 1; i >= 0; --i)
                if (i <= last)
                    visit(i);
        } else {
            for (int i = last; i >= 0; --i)
                visit(i);
        }
    }

    HWY_NOINLINE HWY_FLATTEN void filter()
    {
        factorise_covariance();
        whiten_residual();
        downwards(size() - 1, [&](int unknown) HWY_ATTR { match(unknown); });
    }

    /// R V R^T + I = U U^T. With U upper triangular, U^-1 R is too, which halves the work.
    void factorise_covariance()
    {
        downwards(size() - 1, [&](int j) HWY_ATTR {
            vfloat weighted[max_unknowns];
            for (int k = j; k < size(); ++k)
                weighted[k] = d_r[j][k] * d_variance[k];
            downwards(j, [&](int i) HWY_ATTR {
                vfloat entry = d_r[i][j] * weighted[j];
                vfloat explained = hn::Zero(df);
                for (int k = j + 1; k < size(); ++k) {
                    entry = hn::MulAdd(d_r[i][k], weighted[k], entry);
                    explained = hn::MulAdd(d_u[i][k], d_u[j][k], explained);
                }
                if (i == j) // no pivot is below 1, whatever rounding says
                    d_inverse[j] =
                        splat(1) /
                        hn::Sqrt(splat(1) + hn::Max(entry - explained, entry * splat(1e-6F)));
                else
                    d_u[i][j] = (entry - explained) * d_inverse[j];
            });
        });
    }

    /// U^-1 (y - R m)
    void whiten_residual()
    {
        downwards(size() - 1, [&](int i) HWY_ATTR {
            vfloat residual = hn::NegMulAdd(d_r[i][i], d_mean[i], d_y[i]);
            vfloat explained = hn::Zero(df);
            for (int k = size() - 1; k > i; --k) {
                residual = hn::NegMulAdd(d_r[i][k], d_mean[k], residual);
                explained = hn::MulAdd(d_u[i][k], d_residual[k], explained);
            }
            d_residual[i] = (residual - explained) * d_inverse[i];
        });
    }

    /// From an unknown's column of U^-1 R.
    void match(int unknown)
    {
        vfloat column[max_unknowns];
        vfloat gain = hn::Zero(df);
        vfloat matched = hn::Zero(df);
        downwards(unknown, [&](int i) HWY_ATTR {
            vfloat sum = d_r[i][unknown];
            for (int k = unknown; k > i; --k)
                sum = hn::NegMulAdd(d_u[i][k], column[k], sum);
            column[i] = sum * d_inverse[i];
            gain = hn::MulAdd(column[i], column[i], gain);
            matched = hn::MulAdd(column[i], d_residual[i], matched);
        });
        d_gain[unknown] = gain;
        d_matched[unknown] = matched;
    }

    observation cavity(int stream) const
    {
        observation seen{};
        for (int axis = 0, i = 2 * stream; axis < 2; ++axis, ++i)
            seen.set(axis, d_io.symbols(stream), d_mean[i], d_variance[i], d_gain[i],
                     d_matched[i]);
        return seen;
    }

    static vfloat towards(vfloat from, vfloat to)
    {
        return hn::MulAdd(splat(step), to - from, from);
    }

    void move_sites(int stream, const observation& seen)
    {
        const soft_symbol target = posterior_symbol(d_io, stream, seen);
        for (int axis = 0; axis < 2; ++axis) {
            vfloat& mean = d_mean[2 * stream + axis];
            vfloat& variance = d_variance[2 * stream + axis];
            const vfloat estimate = seen.estimate[axis];
            const vfloat precision = seen.precision[axis];
            // The moments of cavity * site, moved towards those of cavity * prior.
            const vfloat site_share = splat(1) / hn::MulAdd(precision, variance, splat(1));
            const vfloat joint_mean =
                towards(hn::MulAdd(site_share, mean - estimate, estimate), target.mean[axis]);
            const vfloat joint_variance =
                towards(site_share * variance, splat(2) * target.variance[axis]);
            // Dividing by the cavity gives the site. One with a negative variance is not taken.
            const vfloat new_share = hn::NegMulAdd(precision, joint_variance, splat(1));
            const vmask valid = new_share > splat(1e-3F);
            const vfloat growth = splat(1) / new_share;
            mean = hn::IfThenElse(valid, hn::MulAdd(joint_mean - estimate, growth, estimate),
                                  mean);
            variance = hn::IfThenElse(valid, joint_variance * growth, variance);
        }
    }

    // One column of padding keeps the rows of these out of each other's cache sets.
    vfloat d_r[max_unknowns][max_unknowns + 1];
    vfloat d_u[max_unknowns][max_unknowns + 1]; ///< above the diagonal
    vfloat d_inverse[max_unknowns];             ///< of U's diagonal
    vfloat d_y[max_unknowns];
    vfloat d_residual[max_unknowns];
    vfloat d_mean[max_unknowns];     ///< m, of the sites
    vfloat d_variance[max_unknowns]; ///< V
    vfloat d_gain[max_unknowns];
    vfloat d_matched[max_unknowns];
    lane_io& d_io;
    int d_size;
};

} // namespace

void expectation_propagation_block(search_task& task, int iterations)
{
    for (int first = 0; first < task.block.count; first += lanes) {
        lane_io io(task, first);
        if (task.block.levels == 4)
            propagation<8>(io, 4).run(iterations);
        else
            propagation<0>(io, task.block.levels).run(iterations);
        io.write(0);
    }
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(expectation_propagation_block);

void expectation_propagation(search_task& task, int iterations)
{
    TURBOMIMO_DISPATCH(expectation_propagation_block)(task, iterations);
}

} // namespace gr::turbomimo
#endif
