// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/path_span.h"
#include "base/wide.h"
#include "ofdm/rows.h"
#include "ofdm/tuner.h"

namespace gr::turbomimo::ofdm
{
namespace
{

/// A sample's mismatch counts from this multiple of the noise's, which noise exceeds in 2%.
constexpr float above_noise = 4;
/// And from this share of the packet's power: a path at -30 dB, which no constellation feels
/// when it leaks for a few samples.
constexpr float above_nothing = 2e-3F;

/// How many values from the start add up to the most.
template <class Iterator>
int leading_excess(Iterator value, int count)
{
    int length = 0;
    float sum = 0;
    float most = 0;
    for (int n = 1; n <= count; ++n, ++value) {
        sum += *value;
        if (sum > most) {
            most = sum;
            length = n;
        }
    }
    return length;
}

} // namespace

TURBOMIMO_WIDE path_span measure_paths(const preamble& layout, const tuner& radio)
{
    const int size = layout.tones.size;
    const int third = (layout.long_guard + size) / 3; // the middle one is taken to be clean
    // A cyclic shift makes the start seem earlier than any path.
    const int beyond = std::min(layout.guard, size) / 2;
    const int count = layout.long_guard + size + beyond;
    scratch<float> excess(count, 0);
    scratch<cfloat> mismatch(count);
    for (int a = 0; a < radio.antennas(); ++a) {
        const float gain = radio.gain[a];
        const cfloat* x = radio.raw(a, layout.short_samples());
        const self_likeness middle =
            compare_with_later(x + third, size, radio.dc[a], gain, third);
        const float match = std::sqrt(std::norm(middle.correlation));
        if (!(match > 0 && std::isfinite(match)))
            continue;
        const cfloat carrier = middle.correlation / match;
        const cfloat dc = radio.dc[a] * gain;
        combine(gain, x + size, -gain * carrier, x,
                (middle.early + dc) * carrier - (middle.late + dc), count, mismatch.data());
        const float noise = energy_of(&mismatch[third], third);
        const float scale =
            static_cast<float>(third) / (above_noise * noise + above_nothing * match);
        for (int n = 0; n < count; ++n)
            excess[n] += scale * std::norm(mismatch[n]) - 1;
    }
    return {beyond - leading_excess(excess.rbegin(), count - 2 * third),
            leading_excess(excess.begin(), third)};
}

// The margins that are always kept allow for paths that were not seen.
repeating_part::repeating_part(const preamble& layout, const path_span& paths)
{
    const int guard = layout.long_guard;
    const int lead = std::min(5 * guard / 8, guard - paths.last);
    position = layout.long_start() - lead;
    count = lead + layout.tones.size + std::min(3 * guard / 8 - 5 * guard / 8, paths.first);
}

} // namespace gr::turbomimo::ofdm
