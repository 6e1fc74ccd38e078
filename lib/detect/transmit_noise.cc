// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/transmit_noise.h"

#include <algorithm>
#include <cmath>

namespace gr::turbomimo
{

std::vector<cdouble> with_transmit_noise(const channel_state& channel, const alphabet& symbols,
                                         const std::vector<double>& evm_db)
{
    const size_t rx = channel.rx;
    const size_t streams = symbols.streams;
    const size_t tones = std::max(channel.matrix_count, channel.noise_count);
    std::array<double, max_levels> powers{};
    for (size_t s = 0; s < streams; ++s)
        powers[s] = symbols[static_cast<int>(s)].mean_energy *
                    std::pow(10, evm_db[s % evm_db.size()] / 10);
    std::vector<cdouble> out(tones * rx * rx);
    for (size_t tone = 0; tone < tones; ++tone) {
        const cfloat* h = channel.matrices + tone % channel.matrix_count * rx * streams;
        const size_t noise = tone % channel.noise_count;
        for (size_t a = 0; a < rx; ++a)
            for (size_t b = 0; b < rx; ++b) {
                cdouble sum = a == b && channel.variances ? channel.variances[noise] : 0;
                if (channel.covariances)
                    sum = channel.covariances[(noise * rx + a) * rx + b];
                for (size_t s = 0; s < streams; ++s)
                    sum += powers[s] * cdouble(h[a * streams + s]) *
                           std::conj(cdouble(h[b * streams + s]));
                out[(tone * rx + a) * rx + b] = sum;
            }
    }
    return out;
}

} // namespace gr::turbomimo
