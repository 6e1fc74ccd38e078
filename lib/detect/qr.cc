// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/qr.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/qr.cc"
#include <hwy/foreach_target.h>

#include "base/columns_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

constexpr int max_rows = max_antennas + max_levels;

/// Spreads `count` complex values over one lane of as many registers.
HWY_INLINE void put_lane(const cfloat* values, int count, int lane, float (*to)[lanes])
{
    const auto* parts = reinterpret_cast<const float*>(values);
    for (int i = 0; i < 2 * count; ++i)
        to[i][lane] = parts[i];
}

/// Modified Gram-Schmidt on one register of tones. Sorting takes the weakest column first,
/// which leaves the strong ones to the top of the tree (Wübben et al., 2001).
class gram_schmidt
{
public:
    explicit gram_schmidt(factorisation& out) : d_out(out), d_rows(out.rows()) {}

    void run(const cfloat* channel, const double* noise_var, size_t noise_step, size_t first)
    {
        d_first = first;
        read_channel(channel, noise_var, noise_step);
        vfloat energy = hn::Zero(df);
        for (int j = 0; j < d_out.streams; ++j) {
            d_stream[j] = splat(static_cast<float>(j));
            d_norm[j] = hn::Zero(df);
            for (int i = 0; i < d_rows; ++i)
                d_norm[j] = add_norm(d_norm[j], d_column[j][i]);
            energy += d_norm[j];
        }
        put(factorisation::energy_row, energy);
        for (int j = 0; j < d_out.streams; ++j) {
            if (d_out.kind != qr_kind::plain)
                bring_weakest_to(j);
            eliminate(j);
        }
    }

private:
    void put(size_t row, vfloat value)
    {
        store(value, &d_out.table[row * d_out.stride + d_first]);
    }

    void put(size_t row, vcomplex value)
    {
        put(row, value.re);
        put(row + 1, value.im);
    }

    void read_channel(const cfloat* channel, const double* noise_var, size_t noise_step)
    {
        const int entries = d_out.rx * d_out.streams;
        HWY_ALIGN float raw[2 * max_antennas * max_levels][lanes];
        HWY_ALIGN float gain[lanes];
        double known_variance = 0;
        float known_gain = 0;
        for (int lane = 0; lane < lanes; ++lane) {
            const size_t tone = std::min(d_first + lane, d_out.tones - 1);
            put_lane(channel + tone * entries, entries, lane, raw);
            const double variance = noise_var[tone * noise_step];
            if (variance != known_variance) {
                known_variance = variance;
                known_gain = variance > 0 ? std::min(1 / std::sqrt(variance), 1e37) : 0;
            }
            gain[lane] = known_gain;
        }
        vfloat size = hn::Zero(df); // a sum, so that a NaN shows
        for (int i = 0; i < 2 * entries; ++i)
            size += hn::Abs(load(raw[i]));
        // Past about 220 dB the noise is taken to be larger, so that no metric overflows.
        const vfloat ceiling = splat(1e12F / std::sqrt(d_out.symbols->peak_energy)) / size;
        vfloat scale = hn::Min(load(gain), ceiling);
        const vmask usable = hn::And(size<splat(1e37F), size * scale> splat(
            1e-7F / std::sqrt(d_out.symbols->peak_energy)));
        scale = hn::IfThenElseZero(usable, scale);
        put(factorisation::scale_row, scale);

        for (int j = 0; j < d_out.streams; ++j) {
            const vfloat ridge = splat(1 / std::sqrt((*d_out.symbols)[j].mean_energy));
            for (int i = 0; i < d_out.rx; ++i) {
                const int at = 2 * (i * d_out.streams + j);
                d_column[j][i] =
                    keep_if(usable, scaled({load(raw[at]), load(raw[at + 1])}, scale));
            }
            for (int i = d_out.rx; i < d_rows; ++i)
                d_column[j][i] = {i - d_out.rx == j ? ridge : hn::Zero(df), hn::Zero(df)};
        }
    }

    void bring_weakest_to(int j)
    {
        for (int k = j + 1; k < d_out.streams; ++k) {
            const vmask weaker = d_norm[k] < d_norm[j];
            swap_if(weaker, d_norm[j], d_norm[k]);
            swap_if(weaker, d_stream[j], d_stream[k]);
            for (int i = 0; i < d_rows; ++i)
                swap_if(weaker, d_column[j][i], d_column[k][i]);
            for (int i = 0; i < j; ++i)
                swap_if(weaker, d_r[i][j], d_r[i][k]);
        }
    }

    void eliminate(int j)
    {
        const vfloat length = hn::Sqrt(d_norm[j]);
        const vfloat inverse = hn::IfThenElseZero(length > splat(1e-15F), splat(1) / length);
        d_r[j][j] = {length, hn::Zero(df)};
        vcomplex* q = d_column[j];
        for (int i = 0; i < d_rows; ++i) {
            q[i] = scaled(q[i], inverse);
            put(d_out.q_row(j, i), q[i]);
        }
        for (int i = 0; i <= j; ++i)
            put(d_out.r_row(i, j), d_r[i][j]);
        put(factorisation::stream_row(j), d_stream[j]);

        for (int k = j + 1; k < d_out.streams; ++k) {
            vcomplex overlap = czero();
            for (int i = 0; i < d_rows; ++i)
                overlap = add_inner(overlap, q[i], d_column[k][i]);
            vfloat norm = hn::Zero(df);
            for (int i = 0; i < d_rows; ++i) {
                d_column[k][i] = sub_product(d_column[k][i], overlap, q[i]);
                norm = add_norm(norm, d_column[k][i]);
            }
            d_r[j][k] = overlap;
            d_norm[k] = norm;
        }
    }

    vcomplex d_column[max_levels][max_rows];
    vcomplex d_r[max_levels][max_levels];
    vfloat d_norm[max_levels];
    vfloat d_stream[max_levels];
    factorisation& d_out;
    size_t d_first = 0;
    int d_rows;
};

/// Splits `count` vectors into registers. Lanes past the last vector get 0.
HWY_INLINE void load_vectors(const cfloat* y, int rx, int count, vcomplex* out)
{
    const auto* parts = reinterpret_cast<const float*>(y);
    if (count >= lanes && rx == 1)
        return hn::LoadInterleaved2(df, parts, out[0].re, out[0].im);
    if (count >= lanes && rx == 2)
        return hn::LoadInterleaved4(df, parts, out[0].re, out[0].im, out[1].re, out[1].im);
    HWY_ALIGN float raw[2 * max_antennas][lanes];
    load_columns(parts, std::min(count, lanes), 2 * rx, raw);
    for (int i = 0; i < rx; ++i)
        out[i] = {load(raw[2 * i]), load(raw[2 * i + 1])};
}

/// A Size above 0 tells the compiler that Q is square and of that size.
template <int Size>
void rotate_lanes(const factorisation& qr, const cfloat* y, size_t tone, int first, int count,
                  triangular_block& out)
{
    const qr_layout shape = Size ? qr_layout{Size, Size, qr_kind::plain} : qr_layout(qr);
    const float* table = qr.table.data() + tone + first;
    const size_t stride = qr.stride;
    const auto real = [&](size_t row) { return load(table + row * stride); };
    const auto entry = [&](size_t row) { return vcomplex{real(row), real(row + 1)}; };

    const vfloat scale = real(factorisation::scale_row);
    vcomplex rest[Size ? Size : max_rows];
    load_vectors(y + first * shape.rx, shape.rx, count - first, rest);
    vfloat energy = hn::Zero(df);
    for (int i = 0; i < shape.rx; ++i) {
        rest[i] = scaled(rest[i], scale);
        energy = add_norm(energy, rest[i]);
    }
    const vmask usable = hn::And(energy<splat(1e30F), scale> hn::Zero(df));
    const int rows = shape.rows();
    std::fill(rest + shape.rx, rest + rows, czero());

    // y is orthogonalised like one more column. A plain product with Q^H would not do, since
    // Gram-Schmidt's Q is far from unitary when H is nearly singular.
    for (int j = 0; j < shape.streams; ++j) {
        vcomplex part = czero();
        for (int i = 0; i < rows; ++i)
            part = add_inner(part, entry(shape.q_row(j, i)), rest[i]);
        if (j + 1 < shape.streams)
            for (int i = 0; i < rows; ++i)
                rest[i] = sub_product(rest[i], part, entry(shape.q_row(j, i)));
        part = keep_if(usable, part);
        store(part.re, out.y_re[j] + first);
        store(part.im, out.y_im[j] + first);
        store(real(factorisation::stream_row(j)), out.stream[j] + first);
        for (int i = 0; i <= j; ++i) {
            const vcomplex r = keep_if(usable, entry(shape.r_row(i, j)));
            store(r.re, out.r_re[i][j] + first);
            store(r.im, out.r_im[i][j] + first);
        }
    }
    // |y - R s|² <= 2 |y|² + 2 |R|² |s|²; the margin keeps a certain prior decisive.
    const vfloat reach =
        real(factorisation::energy_row) * splat(shape.streams * qr.symbols->peak_energy);
    store(hn::IfThenElseZero(usable, hn::MulAdd(splat(2), energy + reach, splat(100))),
          out.prior_limit + first);
}

} // namespace

void factorise_tones(const cfloat* channel, const double* noise_var, size_t noise_step,
                     factorisation& out)
{
    gram_schmidt work(out);
    for (size_t first = 0; first < out.tones; first += lanes)
        work.run(channel, noise_var, noise_step, first);
}

void rotate_block(const factorisation& qr, const cfloat* y, size_t tone, int count,
                  triangular_block& out)
{
    const int square = qr.streams == qr.rows() ? qr.streams : 0;
    const auto kernel = square == 2   ? rotate_lanes<2>
                        : square == 4 ? rotate_lanes<4>
                                      : rotate_lanes<0>;
    for (int first = 0; first < count; first += lanes)
        kernel(qr, y, tone, first, count, out);
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(factorise_tones);
HWY_EXPORT(rotate_block);

void factorise(const cfloat* channel, size_t tones, const double* noise_var, size_t noise_step,
               factorisation& out)
{
    out.tones = tones;
    out.stride = (tones + 2 * max_lanes - 1) / max_lanes * max_lanes;
    const size_t quantities = out.q_row(out.streams, 0);
    out.table.resize(quantities * out.stride);
    TURBOMIMO_DISPATCH(factorise_tones)(channel, noise_var, noise_step, out);
    repeat_first_tones(out.table, out.stride, tones);
}

void repeat_first_tones(std::vector<float>& table, size_t stride, size_t tones)
{
    for (size_t first = 0; first < table.size(); first += stride) {
        float* values = &table[first];
        if (tones >= max_lanes)
            std::copy_n(values, max_lanes, values + tones);
        else
            for (int i = 0; i < max_lanes; ++i)
                values[tones + i] = values[i];
    }
}

void rotate(const factorisation& qr, const cfloat* y, size_t tone, int count,
            triangular_block& out)
{
    out.levels = qr.streams;
    out.count = count;
    out.regularised = qr.kind == qr_kind::regularised;
    TURBOMIMO_DISPATCH(rotate_block)(qr, y, tone, count, out);
}

} // namespace gr::turbomimo
#endif
