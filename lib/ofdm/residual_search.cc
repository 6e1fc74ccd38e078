// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/residual_search.h"

namespace gr::turbomimo::ofdm
{

beam beam_for(const sample_history& samples, sample_range range, int index)
{
    double first = 1e-36;
    double second = 1e-36;
    std::complex<double> cross;
    for (int64_t n = range.first; n < range.end; ++n) {
        const std::complex<double> x = *samples.at(0, n);
        const std::complex<double> y = *samples.at(1, n);
        first += std::norm(x);
        second += std::norm(y);
        cross += y * std::conj(x);
    }
    // Gram-Schmidt gives two white outputs. The beams are each alone, and their four sums.
    const double rest = std::max(second - std::norm(cross) / first, 1e-3 * second);
    const double own = index == 1 ? 0 : 1 / std::sqrt(first);
    const std::complex<double> other =
        index == 0 ? 0 : std::polar(1 / std::sqrt(rest), two_pi * index / 4);
    const std::complex<double> mixed = own - other * cross / first;
    const double size = std::sqrt(std::norm(mixed) + std::norm(other));
    return {cfloat(mixed / size), cfloat(other / size)};
}

residual_search::residual_search(int64_t first, sample_range starts, filter sought,
                                 const replica* restored)
    : d_first(first), d_position(first), d_starts(starts), d_sought(std::move(sought)),
      d_restored(restored)
{
}

void residual_search::run(const finder_maker& make, const sample_history& samples, int64_t end,
                          bool final)
{
    constexpr int piece = 512;
    if (!d_finder)
        d_finder = make({d_at_once,
                         [this](int64_t start, unsigned lanes) {
                             start += d_first;
                             return start >= d_starts.first && start < d_starts.end &&
                                    d_sought(start, lanes);
                         },
                         [this](candidate each) {
                             each.packet.start += d_first;
                             found.push_back(std::move(each));
                         }});
    spectra copy(d_restored || d_beam ? samples.antennas() : 0, piece);
    while (!d_done && d_position < end) {
        const int64_t count = std::min<int64_t>(piece, end - d_position);
        per_antenna<const cfloat*> rows{};
        for (int a = 0; a < samples.antennas(); ++a) {
            rows[a] = samples.at(a, d_position);
            if (d_restored) {
                std::copy_n(rows[a], count, copy[a]);
                d_restored->add_to(a, {d_position, d_position + count}, copy[a]);
                rows[a] = copy[a];
            }
        }
        if (d_beam) {
            for (int n = 0; n < count; ++n)
                copy[0][n] = (*d_beam)[0] * rows[0][n] + (*d_beam)[1] * rows[1][n];
            for (int a = 0; a < samples.antennas(); ++a) {
                std::fill_n(copy[a], a > 0 ? count : 0, cfloat());
                rows[a] = copy[a];
            }
        }
        d_finder->push(rows.data(), count);
        d_position += count;
        d_done = d_first + d_finder->settled() >= d_starts.end;
    }
    if (!d_done && final) {
        d_finder->flush();
        d_done = true;
    }
    if (d_done)
        d_finder.reset();
}

} // namespace gr::turbomimo::ofdm
