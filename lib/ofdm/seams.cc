// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/seams.h"
#include "base/wide.h"
#include "ofdm/rows.h"

namespace gr::turbomimo::ofdm
{

seams::seams(const footprint& packet, const chains& sent, int from, int to)
    : d_reach(packet.symbols.size / 8)
{
    const auto [size, early_spacing, spacing] = packet.symbols;
    for (int at = from; at <= to; at += at < packet.known ? early_spacing : spacing)
        d_places.push_back(at);
    for (const std::vector<cfloat>& chain : sent) {
        const auto sample = [&](int at) { return at >= from && at < to ? chain[at] : 0; };
        std::vector<cfloat>& jumps = d_jumps.emplace_back();
        jumps.reserve(d_places.size() * 2 * d_reach);
        for (const int place : d_places)
            for (int at = place - d_reach; at < place + d_reach; ++at)
                jumps.push_back(sample(at + size) - sample(at - size));
    }
}

TURBOMIMO_WIDE bool seams::show_in(const spectra& left, int antennas, int start) const
{
    float near = 0;
    float between = 0;
    for (int a = 0; a < antennas; ++a)
        for (size_t k = 1; k + 1 < d_places.size(); ++k) {
            const cfloat* x = left[a] + start + d_places[k] - d_reach;
            near += energy_of(x, 2 * d_reach);
            between += energy_of(x + 3 * d_reach, 4 * d_reach);
        }
    return 2 * near > 1.2F * between;
}

bool seams::adjust(const channel_fit::back_projection& error, chains& sent) const
{
    const int count = 2 * d_reach;
    const auto end = static_cast<int>(sent[0].size());
    bool adjusted = false;
    for (size_t s = 0; s < sent.size(); ++s) {
        lower_triangle matrix(count);
        std::vector<lower_triangle::value> gradient(count);
        const cfloat* jump = d_jumps[s].data();
        for (const int place : d_places) {
            for (int i = 0, at = place - d_reach; i < count; ++i, ++at) {
                if (at >= 0 && at < end)
                    gradient[i] += std::conj(jump[i]) * error.samples[s][at];
                for (int j = 0; j <= i; ++j)
                    matrix[i][j] += std::conj(jump[i]) * jump[j];
            }
            jump += count;
        }
        for (int i = 0; i < count; ++i) {
            for (int j = 0; j <= i; ++j)
                matrix[i][j] *= error.lags[s][i - j];
            matrix[i][i] =
                1.01 * matrix[i][i].real() + error.noise; // weights are about 1 at most
        }
        std::vector<lower_triangle::value> weights = gradient;
        matrix.factor().solve(weights);
        double explained = 0;
        for (int i = 0; i < count; ++i)
            explained += (std::conj(gradient[i]) * weights[i]).real();
        if (!(explained > 2.5 * count * error.noise))
            continue;
        adjusted = true;
        jump = d_jumps[s].data();
        for (const int place : d_places)
            for (int i = 0, at = place - d_reach; i < count; ++i, ++at, ++jump)
                if (at >= 0 && at < end)
                    sent[s][at] += cfloat(weights[i]) * *jump;
    }
    return adjusted;
}

} // namespace gr::turbomimo::ofdm
