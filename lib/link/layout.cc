// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/layout.h"
#include "link/header.h"
#include "link/sequence.h"
#include "link/tones.h"
#include "ofdm/sample_history.h"

#include <algorithm>
#include <iterator>
#include <numeric>

namespace gr::turbomimo
{
namespace link
{
namespace
{

constexpr int period = ofdm::block_samples;
constexpr int longest_shift = 7;

template <class T>
T rounded_up(T value, T step)
{
    return (value + step - 1) / step;
}

/// In steps of the golden section, which no run of them bunches up.
std::vector<int> scattered(std::vector<int> tones)
{
    std::sort(tones.begin(), tones.end());
    const size_t count = tones.size();
    size_t step = count * 382 / 1000;
    while (std::gcd(step, count) != 1)
        ++step;
    std::vector<int> order(count);
    for (size_t i = 0; i < count; ++i)
        order[i] = tones[i * step % count];
    return order;
}

std::vector<int> sorting_order(const std::vector<int>& tones)
{
    std::vector<int> order(tones.size());
    std::iota(order.begin(), order.end(), 0);
    std::sort(order.begin(), order.end(), [&](int a, int b) { return tones[a] < tones[b]; });
    return order;
}

std::vector<cfloat> by_bin(const ofdm::grid& tones, const std::vector<cfloat>& values)
{
    auto next = values.begin();
    return tones.spectrum([&](int) { return *next++; });
}

/// The user's band with its narrow gaps filled, since a comb of tones would repeat in time.
ofdm::grid::parameters header_grid(const ofdm_format::parameters& p)
{
    const int factor = rounded_up(64, p.fft_size);
    const std::vector<int> used = used_tones(p);
    std::vector<int> band;
    for (size_t i = 0; i < used.size(); ++i) {
        const bool joined = i + 1 < used.size() && used[i + 1] - used[i] <= 4;
        const int end = joined ? used[i + 1] * factor : used[i] * factor + 1;
        for (int tone = used[i] * factor; tone < end; ++tone)
            if (tone != 0 || used.size() == 1)
                band.push_back(tone);
    }
    ofdm::grid::parameters out{p.fft_size * factor, {}, {}};
    const size_t spacing = std::max<size_t>(rounded_up<size_t>(band.size(), 16), 14);
    for (size_t i = 0; i < band.size(); ++i)
        (i % spacing == spacing / 2 ? out.pilots : out.data).push_back(band[i]);
    return out;
}

/// The tones of a signal of period 16 that lie in the band, or else the nearest.
ofdm::grid::parameters short_grid(const ofdm::grid& band)
{
    const auto distance = [&](int line) {
        int least = band.size * period;
        for (const int tone : band.used)
            least = std::min(least, std::abs(tone * period - line * band.size));
        return least;
    };
    std::vector<int> lines = {-6, -5, -4, -3, -2, -1, 1, 2, 3, 4, 5, 6};
    std::vector<int> distances;
    std::transform(lines.begin(), lines.end(), std::back_inserter(distances), distance);
    const int near = std::max(period, *std::min_element(distances.begin(), distances.end()));
    lines.erase(
        std::remove_if(lines.begin(), lines.end(), [&](int k) { return distance(k) > near; }),
        lines.end());
    return {period, lines, {}};
}

ofdm::preamble::parameters preamble_on(const ofdm::grid& tones, int cp)
{
    const int guard = std::max(cp, tones.size / 4) + longest_shift + 1;
    const auto value = [&](int tone) {
        return sequence(sequence::preamble).qpsk(tones.bin(tone));
    };
    return {tones,
            tones.spectrum(value),
            period,
            period * rounded_up(tones.size, 4 * period),
            std::clamp(guard, tones.size / 2, tones.size),
            guard,
            rounded_up(header_coded_bits, static_cast<int>(tones.data.size()))};
}

/// A chirp, whose peaks are low.
cfloat short_value(int line) { return unit_phasor(two_pi * line * line / 26); }

/// Row `stream` of a Fourier matrix. Every second round goes backwards, so that what drifts
/// during the training does not mix the streams up.
cfloat cover(int streams, int stream, int symbol)
{
    const int column = symbol / streams % 2 ? streams - 1 - symbol % streams : symbol % streams;
    static const auto roots = [] {
        std::array<std::array<cfloat, 8>, 9> table{};
        for (int size = 1; size <= 8; ++size)
            for (int k = 0; k < size; ++k)
                table[size][k] = unit_phasor(two_pi * k / size);
        return table;
    }();
    return roots[streams][stream * column % streams];
}

} // namespace

layout::layout(ofdm_format::parameters given)
    : p(completed(std::move(given))),
      tones({p.fft_size, scattered(*p.data_tones), *p.pilot_tones}),
      ascending(sorting_order(tones.data)), training(by_bin(tones, *p.training)),
      header_tones(header_grid(p)), short_tones(short_grid(header_tones)),
      short_values(short_tones.spectrum(short_value)), preamble(preamble_on(header_tones, p.cp))
{
}

int layout::preamble_shift(int chains, int chain) const
{
    // A short symbol could not tell a larger shift from an echo.
    const int span = std::min(std::clamp(chains - 1, 4, longest_shift), p.fft_size / 4);
    return chains > 1 ? -(2 * span * chain + chains - 1) / (2 * chains - 2) : 0;
}

std::vector<cfloat> layout::header_pilots(int symbol) const
{
    std::vector<cfloat> values(header_tones.pilots.size());
    for (size_t i = 0; i < values.size(); ++i)
        values[i] = sequence(sequence::pilots).sign(symbol * values.size() + i);
    return values;
}

int64_t layout::samples(int streams, int64_t vectors) const
{
    const int64_t symbols = streams * p.training_repeats +
                            rounded_up(vectors, static_cast<int64_t>(tones.data.size()));
    return training_start() + symbols * (p.fft_size + p.cp);
}

ofdm::data_field layout::data_symbols(int streams, int vectors) const
{
    const int spacing = p.fft_size + p.cp;
    const int trained = streams * p.training_repeats;
    const auto pilots = [this, streams](int symbol, cfloat* values) {
        const float polarity = sequence(sequence::polarity).sign(symbol);
        for (int stream = 0; stream < streams; ++stream)
            for (int i = 0; i < static_cast<int>(p.pilots->size()); ++i)
                *values++ = polarity * (*p.pilots)[i] * cover(streams, stream, symbol + i);
    };
    return {{tones, training, training_start() + p.cp, spacing, trained, streams,
             [streams](int stream, int symbol) { return cover(streams, stream, symbol); }},
            training_start() + trained * spacing,
            p.cp,
            rounded_up(vectors, static_cast<int>(tones.data.size())),
            pilots};
}

int layout::data_window(int streams) const
{
    // The strongest path is at 0, or later if it was that of a shifted chain.
    return -(std::min(p.cp, p.fft_size / 2) + preamble_shift(streams, streams - 1)) / 2;
}

} // namespace link

ofdm_format::ofdm_format(parameters p) : d_layout(std::make_shared<link::layout>(std::move(p)))
{
}

const ofdm_format::parameters& ofdm_format::params() const { return d_layout->p; }

} // namespace gr::turbomimo
