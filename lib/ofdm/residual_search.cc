// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/residual_search.h"

namespace gr::turbomimo::ofdm
{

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
    spectra copy(d_restored ? samples.antennas() : 0, piece);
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
