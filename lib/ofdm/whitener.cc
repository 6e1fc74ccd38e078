// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/whitener.h"
#include "base/wide.h"

namespace gr::turbomimo::ofdm
{
namespace
{

using cdouble = std::complex<double>;

/// Added to the diagonal, for the rounding of sums in floats. No null is deeper than 50 dB.
constexpr double loading = 1e-5;
/// In nats. A tap has to gain this much, since it takes a sample of the guard interval.
constexpr double price_of_a_tap = 0.01;

double optimism_of(const lagged_covariance& background, int order, bool apart)
{
    const double inputs = (apart ? 1 : background.antennas) * (order + 0.5);
    return 2 * background.antennas * inputs / std::max(background.count - inputs, 1.0);
}

/// The factor of the longest fit holds the prediction errors of all the shorter ones.
int best_order(const lagged_covariance& background, bool apart)
{
    const int antennas = background.antennas;
    const int past = background.order * antennas;
    const lower_triangle factor = background.matrix(background.order, apart).factor();
    lower_triangle error(antennas);
    const auto add_columns = [&](int first) {
        for (int a = 0; a < antennas; ++a)
            for (int b = 0; b <= a; ++b)
                for (int k = first; k < first + antennas && k <= past + b; ++k)
                    error[a][b] += factor[past + a][k] * std::conj(factor[past + b][k]);
    };
    int best = 0;
    double least = HUGE_VAL;
    for (int order = background.order; order >= 0; --order) {
        add_columns(order * antennas);
        const double cost = lower_triangle(error).factor().log_determinant() +
                            optimism_of(background, order, apart) + price_of_a_tap * order;
        if (cost < least) {
            least = cost;
            best = order;
        }
    }
    return best;
}

} // namespace

lagged_covariance::lagged_covariance(int antenna_count, int most_order)
    : antennas(antenna_count), order(most_order), d_sums(antennas * (order + 1))
{
}

void lagged_covariance::add(const stretch& samples)
{
    if (samples.size <= order)
        return;
    count += samples.size - order;
    const auto product = [&](int a, int n, int b, int m) {
        return cdouble(samples.at(a, n)) * std::conj(cdouble(samples.at(b, m)));
    };
    for (int apart = 0; apart <= order; ++apart)
        for (int a = 0; a < antennas; ++a)
            for (int b = apart ? 0 : a; b < antennas; ++b) {
                // Down a diagonal, each sum is the last with one term gained and one lost.
                cdouble sum = samples.correlate(a, b, apart, order);
                for (int lag = 0;; ++lag) {
                    d_sums[(lag + apart) * antennas + b][lag * antennas + a] += std::conj(sum);
                    if (lag + apart == order)
                        break;
                    const int gained = order - 1 - lag;
                    const int lost = samples.size - 1 - lag;
                    sum += product(a, gained, b, gained - apart) -
                           product(a, lost, b, lost - apart);
                }
            }
}

lower_triangle lagged_covariance::matrix(int lags, bool apart) const
{
    const int rows = (lags + 1) * antennas;
    const double scale = 1.0 / std::max(count, 1);
    lower_triangle out(rows);
    for (int i = 0; i < rows; ++i) {
        const int row = (i + antennas) % rows;
        for (int j = apart ? i % antennas : 0; j <= i; j += apart ? antennas : 1) {
            const int column = (j + antennas) % rows;
            out[i][j] =
                scale * (row >= column ? d_sums[row][column] : std::conj(d_sums[column][row]));
        }
        out[i][i] = out[i][i].real() * (1 + loading);
    }
    return out;
}

whitener::whitener(const lagged_covariance& background, bool each_alone)
    : antennas(background.antennas), order(best_order(background, each_alone)),
      apart(each_alone), log_error(0), optimism(optimism_of(background, order, apart)),
      d_taps(static_cast<size_t>(antennas) * antennas * (order + 1))
{
    // The last rows of the factor's inverse take out all that the earlier entries predict.
    const int past = order * antennas;
    const lower_triangle factor = background.matrix(order, apart).factor();
    std::vector<cdouble> row(factor.rows());
    for (int out = 0; out < antennas; ++out) {
        factor.inverse_row(past + out, row.data());
        for (int k = 0; k <= past + out; ++k)
            tap(out, k % antennas, k < past ? k / antennas + 1 : 0) = cfloat(row[k]);
        log_error -= 2 * std::log(row[past + out].real());
    }
}

TURBOMIMO_WIDE stretch whitener::apply(const stretch& in) const
{
    constexpr int width = stretch::slack; // outputs that are kept in registers
    stretch out(antennas, in.size - order);
    for (int a = 0; a < antennas; ++a) {
        for (int n = 0; n < out.size; n += width) {
            std::array<float, width> re{};
            std::array<float, width> im{};
            for (int b = apart ? a : 0; b < (apart ? a + 1 : antennas); ++b) {
                const cfloat* taps = &d_taps[index(a, b, 0)];
                const float* x = in.re(b) + n + order;
                const float* y = in.im(b) + n + order;
                for (int lag = 0; lag <= order; ++lag, --x, --y) {
                    const float c = taps[lag].real();
                    const float s = taps[lag].imag();
#pragma GCC unroll 4
                    for (int i = 0; i < width; ++i) {
                        re[i] = re[i] + c * x[i] - s * y[i];
                        im[i] = im[i] + c * y[i] + s * x[i];
                    }
                }
            }
            std::copy(re.begin(), re.end(), out.re(a) + n);
            std::copy(im.begin(), im.end(), out.im(a) + n);
        }
        std::fill_n(out.re(a) + out.size, width, 0.0F);
        std::fill_n(out.im(a) + out.size, width, 0.0F);
    }
    return out;
}

double whitener::log_gain(double frequency) const
{
    const cdouble delay = unit_phasor(-two_pi * frequency);
    per_antenna<per_antenna<cdouble>> response;
    lower_triangle gram(antennas);
    for (int a = 0; a < antennas; ++a) {
        double size = 0;
        for (int b = 0; b < antennas; ++b) {
            response[a][b] = 0;
            for (int lag = order; lag >= 0; --lag) {
                const cdouble value = d_taps[index(a, b, lag)];
                response[a][b] = response[a][b] * delay + value;
                size += std::norm(value);
            }
        }
        for (int other = 0; other <= a; ++other)
            for (int b = 0; b < antennas; ++b)
                gram[a][other] += response[a][b] * std::conj(response[other][b]);
        gram[a][a] += 1e-4 * size; // a frequency that falls right in a notch stands for a band
    }
    return gram.factor().log_determinant();
}

} // namespace gr::turbomimo::ofdm
