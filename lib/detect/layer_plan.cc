// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/layer_plan.h"

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/layer_plan.cc"
#include <hwy/foreach_target.h>

#include "detect/hermitian_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

// Single precision inverts a matrix whose eigenvalues lie within 50 dB, and no metric overflows
// if a tone beyond 80 dB is taken to be noisier than it is.
constexpr float least_ridge = 1e-5F;
constexpr float most_power = 1e8F;

/// One register of tones.
class planner
{
public:
    planner(const factorisation& qr, layer_plan& out, size_t first)
        : d_qr(qr), d_out(out), d_first(first), d_streams(qr.streams)
    {
    }

    void run()
    {
        find_filter();
        for (int root = 0; root < d_streams; ++root)
            arrange(root);
    }

private:
    vfloat get(size_t row) const { return load(&d_qr.table[row * d_qr.stride + d_first]); }
    void put(size_t row, vfloat value)
    {
        store(value, &d_out.table[row * d_out.stride + d_first]);
    }

    void put(size_t row, vcomplex value)
    {
        put(row, value.re);
        put(row + 1, value.im);
    }

    void find_filter()
    {
        const constellation& symbols = (*d_qr.symbols)[0];
        const float step = 2 * symbols.gray_unit;
        const vfloat power = get(factorisation::energy_row) * splat(step * step);
        const vfloat quieter = splat(most_power) / hn::Max(power, splat(most_power));
        const vfloat ridge = hn::Max(splat(step * step / symbols.mean_energy),
                                     power * quieter * splat(least_ridge));
        put(layer_plan::ridge_row, ridge);

        const vfloat gain = hn::Sqrt(quieter);
        vcomplex r[max_levels][max_levels];
        for (int j = 0; j < d_streams; ++j) {
            for (int i = 0; i <= j; ++i)
                r[i][j] = scaled({get(d_qr.r_row(i, j)), get(d_qr.r_row(i, j) + 1)},
                                 gain * splat(step));
            for (int i = 0; i <= j; ++i) {
                vcomplex sum{i == j ? ridge : hn::Zero(df), hn::Zero(df)};
                for (int k = 0; k <= i; ++k)
                    sum = add_inner(sum, r[k][i], r[k][j]);
                d_p[j][i] = conjugate(sum);
                d_p[i][j] = sum;
            }
        }
        invert(d_p, d_streams);
        for (int i = 0; i < d_streams; ++i)
            for (int j = 0; j < d_streams; ++j) {
                vcomplex sum = czero();
                for (int k = j; k < d_streams; ++k)
                    sum = add_inner(sum, r[j][k], d_p[i][k]);
                put(d_out.filter_row(i, j), scaled(sum, gain));
            }
    }

    /// LDL^H of P, with the least variance as each pivot but the first.
    void arrange(int root)
    {
        const int count = d_streams;
        vcomplex p[max_levels][max_levels];
        vfloat stream[max_levels];
        const auto from_root = [&](int i) { return root + i - (root + i < count ? 0 : count); };
        for (int i = 0; i < count; ++i) {
            stream[i] = splat(static_cast<float>(from_root(i)));
            for (int j = 0; j < count; ++j)
                p[i][j] = d_p[from_root(i)][from_root(j)];
        }
        for (int n = 0; n < count; ++n) {
            for (int k = n + 1; n > 0 && k < count; ++k) {
                const vmask surer = p[k][k].re < p[n][n].re;
                swap_if(surer, stream[n], stream[k]);
                for (int j = 0; j < count; ++j)
                    swap_if(surer, p[n][j], p[k][j]);
                for (int i = n; i < count; ++i)
                    swap_if(surer, p[i][n], p[i][k]);
            }
            const vfloat weight = splat(1) / hn::Max(p[n][n].re, splat(0.5F / most_power));
            put(d_out.stream_row(root, n), stream[n]);
            put(d_out.weight_row(root, n), weight);
            for (int earlier = 0; earlier < n; ++earlier)
                put(d_out.pull_row(root, n, earlier), p[n][earlier]);
            for (int i = n + 1; i < count; ++i) {
                p[i][n] = scaled(p[i][n], weight);
                for (int j = n + 1; j < count; ++j)
                    p[i][j] = sub_product(p[i][j], p[i][n], p[n][j]);
            }
        }
    }

    vcomplex d_p[max_levels][max_levels];
    const factorisation& d_qr;
    layer_plan& d_out;
    size_t d_first;
    int d_streams;
};

} // namespace

void plan_tones(const factorisation& qr, layer_plan& out)
{
    for (size_t first = 0; first < qr.tones; first += lanes)
        planner(qr, out, first).run();
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(plan_tones);

// A weight over the ridge is 1 + SINR: of linear MMSE for a root, and of successive
// cancellation, which reaches capacity, for the layers under any one root.
double layer_plan::linear_loss(size_t tones) const
{
    double bits = 0;
    for (size_t tone = 0; tone < tones; ++tone) {
        double ratio = 1;
        for (int n = 1; n < streams; ++n)
            ratio *= table[weight_row(0, n) * stride + tone] /
                     table[weight_row(n, 0) * stride + tone];
        bits += std::log2(ratio);
    }
    return bits / static_cast<double>(tones * streams);
}

void plan_layers(const factorisation& qr, layer_plan& out)
{
    out.streams = qr.streams;
    out.stride = qr.stride;
    out.table.resize(out.stream_row(qr.streams, 0) * out.stride);
    TURBOMIMO_DISPATCH(plan_tones)(qr, out);
    repeat_first_tones(out.table, out.stride, qr.tones);
}

} // namespace gr::turbomimo
#endif
