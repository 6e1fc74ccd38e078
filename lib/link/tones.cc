// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/tones.h"
#include "base/require.h"
#include "link/sequence.h"
#include "ofdm/layout.h"

#include <algorithm>
#include <set>

namespace gr::turbomimo::link
{
namespace
{

/// Seven eighths of the band, as in 802.11n, which leaves room for a radio's filters.
int edge_tone(int size) { return size < 64 ? size * 13 / 32 : size * 7 / 16; }

/// Spread evenly from `low` to `high`, on the nearest tones that are free.
std::vector<int> default_pilots(int size, int low, int high, std::set<int> taken)
{
    const int count = size < 32 ? 2 : std::min(4 + size / 128 * 2, 32);
    taken.insert(0);
    std::vector<int> pilots;
    for (int i = 0; i < count; ++i) {
        const auto ideal =
            static_cast<int>(std::lround(low + (i + 0.5) * (high - low) / count));
        for (int step = 0; step < 2 * size; ++step) {
            const int tone = ideal + (step % 2 ? -(step + 1) / 2 : step / 2);
            if (2 * std::abs(tone) < size && taken.insert(tone).second) {
                pilots.push_back(tone);
                break;
            }
        }
    }
    std::sort(pilots.begin(), pilots.end());
    return pilots;
}

void claim(const char* name, const std::vector<int>& tones, int size, std::set<int>& taken)
{
    for (const int tone : tones) {
        require(tone >= -size / 2 && tone <= (size - 1) / 2, name, " must be from ", -size / 2,
                " to ", (size - 1) / 2, " for an fft_size of ", size, ", not ", tone);
        require(taken.insert(tone).second, "tone ", tone,
                " appears twice among data_tones and pilot_tones");
    }
}

void fill(const char* name, std::optional<std::vector<cfloat>>& values, size_t count,
          sequence source)
{
    if (!values) {
        values.emplace();
        for (size_t i = 0; i < count; ++i)
            values->push_back(source.qpsk(i));
    }
    require(values->size() == count, name, " must hold ", count,
            " values, one for each of its tones, not ", values->size());
    for (const cfloat value : *values)
        require(std::abs(std::abs(value) - 1) < 2e-3F, name,
                " must hold values of magnitude 1, not ", std::abs(value));
}

} // namespace

ofdm_format::parameters completed(ofdm_format::parameters p)
{
    const int size = p.fft_size;
    require_range("fft_size", size, 16, ofdm::max_fft_size);
    require_range("cp", p.cp, 0, ofdm::max_fft_size);
    require_range("training_repeats", p.training_repeats, 1, 16);
    std::set<int> taken;
    int low = -edge_tone(size);
    int high = edge_tone(size);
    if (p.data_tones) {
        claim("data_tones", *p.data_tones, size, taken);
        require(!taken.empty(), "data_tones must not be empty");
        low = *taken.begin();
        high = *taken.rbegin();
    }
    if (!p.pilot_tones)
        p.pilot_tones = default_pilots(size, low, high, taken);
    claim("pilot_tones", *p.pilot_tones, size, taken);
    if (!p.data_tones) {
        p.data_tones.emplace();
        for (int tone = low; tone <= high; ++tone)
            if (std::abs(tone) > size / 512 && taken.insert(tone).second)
                p.data_tones->push_back(tone);
        require(!p.data_tones->empty(), "pilot_tones leave no tone for data");
    }
    fill("pilots", p.pilots, p.pilot_tones->size(), sequence(sequence::pilots));
    fill("training", p.training, taken.size(), sequence(sequence::training));
    return p;
}

std::vector<int> used_tones(const ofdm_format::parameters& p)
{
    std::vector<int> tones = *p.data_tones;
    tones.insert(tones.end(), p.pilot_tones->begin(), p.pilot_tones->end());
    std::sort(tones.begin(), tones.end());
    return tones;
}

} // namespace gr::turbomimo::link
