// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/measurement.h"

#include <algorithm>
#include <climits>

namespace gr::turbomimo::ofdm
{
namespace
{

/// What turns an antenna's estimate into the RMS of its samples.
float scale_of(const tuner& radio, const grid& tones, int antenna)
{
    const float gain = radio.gain[antenna] * static_cast<float>(tones.size);
    return gain > 0 ? std::sqrt(static_cast<float>(tones.used.size())) / gain : 0;
}

double power_of(const tuner& radio, const grid& tones, const channel_estimate& estimate)
{
    const auto count = static_cast<int>(tones.data.size());
    double sum = 0;
    for (int a = 0; a < estimate.antennas; ++a) {
        const double scale = scale_of(radio, tones, a);
        sum += scale * scale * estimate.energy(tones, a);
    }
    return sum / (count * estimate.antennas);
}

measurement from_estimate(const tuner& radio, const training_field& training,
                          const channel_estimate& estimate, bool with_channel)
{
    const grid& tones = training.tones;
    measurement out;
    out.power = power_of(radio, tones, estimate);
    if (!with_channel)
        return out;
    out.tones = tones.data;
    std::sort(out.tones.begin(), out.tones.end());
    out.channel.resize(out.tones.size() * estimate.antennas * estimate.streams);
    for (int s = 0; s < estimate.streams; ++s) {
        const int delay = (training.shift ? training.shift(s) : 0) - estimate.window;
        cfloat* to = &out.channel[s];
        for (const int tone : out.tones) {
            const cfloat undo = unit_phasor(two_pi * tone * delay / tones.size);
            for (int a = 0; a < estimate.antennas; ++a, to += estimate.streams)
                *to = estimate.h(a, s)[tones.bin(tone)] * undo * scale_of(radio, tones, a);
        }
    }
    return out;
}

/// A tuner of the same packet, with every repair but the filter against interference.
tuner without_filter(const tuner& radio, const training_field& training)
{
    repairs to_do = radio.done();
    to_do.filter.reset();
    const int size = training.tones.size;
    tuner plain(std::make_shared<mended_history>(radio.source(), std::move(to_do),
                                                 radio.start + training.first - size, size),
                radio.start);
    plain.follow(radio);
    plain.drift = radio.drift;
    plain.gain.fill(1);
    return plain;
}

} // namespace

void measurement::turn(cfloat factor, double slope)
{
    auto value = channel.begin();
    for (const int tone : tones) {
        const cfloat by = factor * unit_phasor(slope * tone);
        for (size_t i = 0; i < channel.size() / tones.size(); ++i)
            *value++ *= by;
    }
}

// Kay's estimator of a frequency: the phase steps between neighbours, weighted by a parabola.
// The closest neighbours give a first guess, so that the steps across gaps do not wrap.
void measurement::centre(float scale)
{
    if (tones.size() < 2)
        return turn(scale, 0);
    const size_t paths = channel.size() / tones.size();
    std::vector<std::complex<double>> steps(tones.size() - 1);
    int closest = INT_MAX;
    for (size_t k = 0; k < steps.size(); ++k) {
        closest = std::min(closest, tones[k + 1] - tones[k]);
        for (size_t i = k * paths; i < (k + 1) * paths; ++i)
            steps[k] += std::complex<double>(channel[i + paths]) *
                        std::complex<double>(std::conj(channel[i]));
    }
    std::complex<double> sum;
    for (size_t k = 0; k < steps.size(); ++k)
        sum += tones[k + 1] - tones[k] == closest ? steps[k] : 0;
    const double guess = std::arg(sum) / closest;

    double pull = 0;
    double weight = 0;
    for (size_t k = 0; k < steps.size(); ++k) {
        const int gap = tones[k + 1] - tones[k];
        const double middle = tones[k] + gap / 2.0;
        const double parabola = (middle - tones.front()) * (tones.back() - middle);
        pull += parabola * (steps[k] * std::polar(1.0, -guess * gap)).imag();
        weight += parabola * std::abs(steps[k]) * gap;
    }
    turn(scale, weight > 0 ? -guess - pull / weight : 0);
}

measurement measure(const reception& heard, const training_field& training,
                    const channel_estimate& estimate)
{
    if (!heard.radio.done().filter)
        return from_estimate(heard.radio, training, estimate, heard.wants_csi);
    // To the receiver the filter is part of the channel. Without it, the interference is noise.
    const tuner plain = without_filter(heard.radio, training);
    const channel_estimate noisy(plain, training, estimate.window);
    measurement out = from_estimate(plain, training, noisy, heard.wants_csi);
    out.power /= 1 + static_cast<float>(noisy.streams) * noisy.error * heard.radio.interference;
    return out;
}

} // namespace gr::turbomimo::ofdm
