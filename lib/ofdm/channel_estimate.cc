// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/channel_estimate.h"
#include "base/wide.h"
#include "ofdm/phasor.h"
#include "ofdm/rows.h"

#include <algorithm>

namespace gr::turbomimo::ofdm
{
namespace
{

/// The share of a path's power that leaks when the window misses its guard interval by this
/// many samples, up to a constant. Inside the interval, the pulse's tails still leak a little.
float leakage(int miss)
{
    const auto x = static_cast<float>(miss);
    return miss > 0 ? 0.3F + x : 0.3F / ((1 - x) * (1 - x));
}

/// Replaces the pilot tones by what their neighbours suggest, whatever the mean delay.
void bridge_pilots(const grid& tones, cfloat* h)
{
    const cfloat step = phasor_of_turns(turns_of(product_of(h + 1, h, tones.size - 1)));
    for (const int tone : tones.pilots)
        h[tones.bin(tone)] =
            0.5F * (h[tones.bin(tone - 1)] * step + h[tones.bin(tone + 1)] * std::conj(step));
}

} // namespace

channel_estimate::channel_estimate(const tuner& radio, const training_field& training,
                                   int window_offset)
    : antennas(radio.antennas()), streams(training.streams), window(window_offset),
      position(training.first + (training.symbols - 1) * training.spacing / 2),
      error(1 / static_cast<float>(training.symbols)),
      d_h(spectra::unset(antennas * streams, training.tones.size))
{
    average(radio, training);
}

void channel_estimate::average(const tuner& radio, const training_field& training)
{
    const int size = training.tones.size;
    const cfloat* known = training.values.data();
    spectra received = spectra::unset(antennas, size);
    scratch<cfloat> sent(size);
    for (int n = 0; n < training.symbols; ++n) {
        radio.symbol(training.tones, training.first + n * training.spacing + window, received);
        for (int s = 0; s < streams; ++s) {
            const cfloat cover = training.cover ? training.cover(s, n) : 1;
            scale(known, error * cover, size, sent.data());
            for (int a = 0; a < antennas; ++a)
                if (n == 0)
                    multiply_conj(received[a], sent.data(), size, h(a, s));
                else
                    add_products_conj(received[a], sent.data(), 1, size, h(a, s));
        }
    }
    // Shared pilots have the first stream's cover, which leaves only noise for the others.
    for (int s = 1; s < streams && training.tones.shared_pilots; ++s)
        for (int a = 0; a < antennas; ++a)
            for (const int bin : training.tones.pilot_bins)
                h(a, s)[bin] = 0;
}

/// Power over noise by delay after the window's start, with the cyclic shifts taken out.
scratch<float> channel_estimate::delay_profile(const training_field& training,
                                               const per_antenna<float>& noise) const
{
    const grid& tones = training.tones;
    const int size = tones.size;
    scratch<float> profile(size, 0);
    scratch<float> own(size);
    spectra work = spectra::unset(2, size);
    cfloat* tapered = work[0];
    cfloat* taps = work[1];
    for (int s = 0; s < streams; ++s) {
        std::fill(own.begin(), own.end(), 0.0F);
        for (int a = 0; a < antennas; ++a) {
            multiply(h(a, s), tones.taper.data(), size, tapered);
            if (tones.shared_pilots && streams > 1)
                bridge_pilots(tones, tapered);
            tones.transform.inverse(tapered, taps);
            const float weight = precision(noise[a]);
            for (int delay = 0; delay < size; ++delay)
                own[delay] += weight * std::norm(taps[delay]);
        }
        const int early = training.shift ? -training.shift(s) : 0;
        for (int delay = 0; delay < early; ++delay)
            profile[delay] += own[size - early + delay];
        for (int delay = early; delay < size; ++delay)
            profile[delay] += own[delay - early];
    }
    return profile;
}

TURBOMIMO_WIDE int channel_estimate::best_window(const training_field& training, int guard,
                                                 const per_antenna<float>& noise,
                                                 const path_span& paths) const
{
    const grid& tones = training.tones;
    const scratch<float> profile = delay_profile(training, noise);
    const auto pairs = static_cast<float>(antennas * streams);
    const float peak = *std::max_element(profile.begin(), profile.end());
    const float per_pair = 0.54F * static_cast<float>(tones.used.size()) * error; // the taper's
    const float floor = std::max(per_pair * (pairs + 4 * std::sqrt(pairs)), 2e-3F * peak);

    const int reach = 5 * std::clamp(guard, tones.size / 4, tones.size / 2) / 8 + 1;
    const int earliest = -tones.size / 4;
    const int latest = earliest + tones.size - 1;
    // What a path leaks through both ends of its guard, by the window's move less its delay.
    const int moves = (2 * reach + 8) / 8 * 8; // whole registers
    scratch<float> leaks(tones.size + moves);
    for (int i = 0; i < static_cast<int>(leaks.size()); ++i) {
        const int late = i - reach - latest;
        leaks[i] = leakage(late) + leakage(-guard - late);
    }
    scratch<float> cost(moves, 0);
    for (int delay = earliest; delay <= latest; ++delay) {
        const float power = profile[tones.bin(delay)] - std::min(floor, peak / 2);
        if (power > 0)
            for (int i = 0; i < moves; ++i)
                cost[i] += power * leaks[i + latest - delay];
    }
    // A move means transforming the training again, so it has to be worth something.
    const auto best = std::min_element(cost.begin(), cost.begin() + 2 * reach + 1);
    const bool worth_it = cost[reach] > 1.1F * *best + 1e-4F * peak;
    const int chosen =
        worth_it ? window + static_cast<int>(best - cost.begin()) - reach : window;
    return paths.fits(guard) ? paths.nearest_window(chosen, guard) : chosen;
}

float channel_estimate::energy(const grid& tones, int antenna) const
{
    float sum = 0;
    for (int s = 0; s < streams; ++s) {
        sum += energy_of(h(antenna, s), tones.size);
        for (const int bin : tones.pilot_bins)
            sum -= std::norm(h(antenna, s)[bin]);
    }
    return std::max(sum, 0.0F);
}

void channel_estimate::smooth(const grid& tones, const per_antenna<float>& noise)
{
    std::vector<smoother::path> paths;
    paths.reserve(static_cast<size_t>(antennas) * streams);
    for (int a = 0; a < antennas; ++a)
        for (int s = 0; s < streams && noise[a] > 0; ++s)
            paths.push_back({h(a, s), s, noise[a] * error});
    if (!paths.empty())
        error *= tones.smoothing.smooth(paths);
}

} // namespace gr::turbomimo::ofdm
