// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/mended_history.h"
#include "base/wide.h"

namespace gr::turbomimo::ofdm
{

mended_history::mended_history(const sample_history& source, repairs to_do, int64_t first,
                               int lead_in)
    : d_source(source), d_repairs(std::move(to_do)),
      d_samples(source.antennas(), lead_in, block_start(first))
{
}

void mended_history::fetch(int antenna, int64_t first, int count, cfloat* __restrict out) const
{
    first += d_repairs.skew[antenna];
    const int64_t from = std::clamp<int64_t>(d_source.begin() - first, 0, count);
    const int64_t to = std::clamp<int64_t>(d_source.end() - first, from, count);
    std::fill(out, out + from, cfloat());
    std::fill(out + to, out + count, cfloat());
    if (from == to)
        return;
    const cfloat image = d_repairs.image[antenna];
    const cfloat dc = d_repairs.dc[antenna];
    const cfloat* __restrict in = d_source.at(antenna, first + from);
    for (int64_t n = 0; n < to - from; ++n)
        out[from + n] = in[n] - image * std::conj(in[n]) - dc;
}

TURBOMIMO_WIDE void mended_history::extend(int64_t end)
{
    constexpr int batch = 512;
    const int antennas = d_source.antennas();
    const int order = d_repairs.filter ? d_repairs.filter->order : 0;
    const int64_t at_hand = d_source.end() - d_repairs.most_skew();
    end = std::max(end, std::min(d_samples.end() + batch, at_hand));
    std::vector<cfloat> work(static_cast<size_t>(antennas) * (batch + order));
    const auto row = [&](int antenna) { return &work[antenna * (batch + order)]; };
    while (d_samples.end() < end) {
        const auto count = static_cast<int>(std::min<int64_t>(batch, end - d_samples.end()));
        per_antenna<const cfloat*> rows{};
        for (int a = 0; a < antennas; ++a) {
            fetch(a, d_samples.end() - order, count + order, row(a));
            rows[a] = row(a);
        }
        if (d_repairs.filter) {
            stretch in(antennas, count + order);
            for (int a = 0; a < antennas; ++a)
                in.assign(a, row(a));
            const stretch out = d_repairs.filter->apply(in);
            for (int a = 0; a < antennas; ++a)
                out.copy_to(a, 0, count, row(a));
        }
        d_samples.append(rows.data(), count);
    }
}

} // namespace gr::turbomimo::ofdm
