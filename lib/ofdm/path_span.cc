// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/path_span.h"
#include "base/sum_of.h"
#include "base/wide.h"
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
    const auto mean = [&](auto value) {
        return sum_of(third, [&](int n) { return value(third + n); }) /
               static_cast<float>(third);
    };
    std::vector<float> excess(count);
    spectra work(1, count);
    cfloat* __restrict mismatch = work[0];
    for (int a = 0; a < radio.antennas(); ++a) {
        const float gain = radio.gain[a];
        const cfloat dc = radio.dc[a];
        const cfloat* x = radio.raw(a, layout.short_samples());
        const auto level = [&](int n) { return (x[n] - dc) * gain; };
        const cfloat early = mean(level);
        const cfloat late = mean([&](int n) { return level(n + size); });
        const cfloat match =
            mean([&](int n) { return (level(n + size) - late) * std::conj(level(n) - early); });
        const float power = std::sqrt(std::norm(match));
        if (!(power > 0 && std::isfinite(power)))
            continue;
        const cfloat carrier = match / power;
        for (int n = 0; n < count; ++n)
            mismatch[n] = level(n + size) - late - (level(n) - early) * carrier;
        const float noise = mean([&](int n) { return std::norm(mismatch[n]); });
        const float scale = 1 / (above_noise * noise + above_nothing * power);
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
