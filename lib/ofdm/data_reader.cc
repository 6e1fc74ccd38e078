// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/data_reader.h"
#include "base/wide.h"
#include "ofdm/phasor.h"

#include <algorithm>

namespace gr::turbomimo::ofdm
{
namespace
{

/// Calls work(antennas), with a constant for the usual numbers so that its loops unroll.
template <class Work>
void with_antennas(int antennas, Work work)
{
    if (antennas == 1)
        work(std::integral_constant<int, 1>());
    else if (antennas == 2)
        work(std::integral_constant<int, 2>());
    else if (antennas == 4)
        work(std::integral_constant<int, 4>());
    else
        work(antennas);
}

} // namespace

data_reader::data_reader(const reception& heard, const data_field& field,
                         const channel_estimate& channel, bool apart)
    : d_heard(heard), d_field(field), d_tones(field.tones()), d_channel(channel),
      d_apart(apart), d_antennas(channel.antennas), d_pilot_count(d_tones.pilots.size()),
      d_estimate_error(channel.error * static_cast<float>(channel.streams)),
      d_tracker(d_tones, field.symbols, d_estimate_error, apart ? d_antennas : 1),
      d_pilots(field.symbols * d_pilot_count * d_antennas), d_expected(d_pilots.size()),
      d_y(field.symbols * d_tones.data.size() * d_antennas), d_pilot_turns(d_pilot_count)
{
    for (int a = 0; a < d_antennas; ++a)
        d_precision[a] = precision(heard.noise[a]);
    if (field.symbols > 0) {
        transform();
        d_tracker.finish();
    }
}

/// Transforms each symbol with a window that follows the sampling offset.
TURBOMIMO_WIDE void data_reader::transform()
{
    spectra received(d_antennas, d_tones.size);
    std::vector<cfloat> sent(d_channel.streams * d_pilot_count);
    std::vector<cfloat> sums(d_pilot_count * (d_apart ? d_antennas : 1));
    cfloat* y = d_y.data();
    for (int n = 0; n < d_field.symbols; ++n, y += d_tones.data.size() * d_antennas) {
        const int position = d_field.first + d_field.guard + n * (d_tones.size + d_field.guard);
        const int time = position - d_channel.position;
        const int slip = static_cast<int>(std::lrint(d_tracker.drift() * time));
        d_heard.radio.symbol(d_tones, position + d_channel.window + slip, received);
        d_field.pilots(n, sent.data());
        compare_pilots(n, received, sent.data(), sums.data());
        d_tracker.add(sums.data(), time, slip);
        with_antennas(d_antennas, [&, to = y](auto antennas) mutable {
            for (const int bin : d_tones.data_bins)
                for (int a = 0; a < antennas; ++a)
                    *to++ = received[a][bin];
        });
    }
}

inline void data_reader::compare_pilots(int symbol, const spectra& received, const cfloat* sent,
                                        cfloat* sums)
{
    size_t at = symbol * d_pilot_count * d_antennas;
    for (size_t i = 0; i < d_pilot_count; ++i) {
        const int bin = d_tones.pilot_bins[i];
        cfloat sum;
        for (int a = 0; a < d_antennas; ++a, ++at) {
            cfloat expected;
            for (int s = 0; s < d_channel.streams; ++s)
                expected += sent[s * d_pilot_count + i] * d_channel.h(a, s)[bin];
            d_expected[at] = expected;
            d_pilots[at] = received[a][bin];
            const cfloat match = received[a][bin] * std::conj(expected) * d_precision[a];
            sum += match;
            if (d_apart)
                sums[a * d_pilot_count + i] = match;
        }
        if (!d_apart)
            sums[i] = sum;
    }
}

/// Writes what undoes a symbol's phase and delay on each of `tones`.
inline void data_reader::corrections(int symbol, int chain, const std::vector<int>& tones,
                                     cfloat* __restrict out) const
{
    const double turns = -d_tracker.phase(symbol, chain) / two_pi;
    const auto phase = static_cast<float>(turns - std::rint(turns));
    const auto slope = static_cast<float>(d_tracker.delay(symbol) / d_tones.size);
    for (size_t k = 0; k < tones.size(); ++k)
        out[k] = phasor_of_turns(phase + slope * static_cast<float>(tones[k]));
}

template <class Look>
void data_reader::each_pilot(int symbol, Look look) const
{
    for (int a = 0; a < d_antennas; ++a) {
        if (a == 0 || d_apart)
            corrections(symbol, a, d_tones.pilots, d_pilot_turns.data());
        size_t at = symbol * d_pilot_count * d_antennas + a;
        for (size_t i = 0; i < d_pilot_count; ++i, at += d_antennas)
            look(a, d_pilots[at] * d_pilot_turns[i], d_expected[at]);
    }
}

// Oscillators turn the pilots and leave their size, whereas noise and fading change both. The
// test is made after each run of symbols, since chains far apart spoil the drift later on.
TURBOMIMO_WIDE bool data_reader::chains_wander() const
{
    if (d_antennas == 1 || d_pilot_count == 0)
        return false;
    const int length = std::min(d_field.symbols, 4);
    const auto pilots = static_cast<float>(length * d_pilot_count);
    const auto antennas = static_cast<float>(d_antennas);
    float turned = 0;
    float resized = 0;
    float runs = 0;
    for (int first = 0; first < d_field.symbols; first = 2 * first + length) {
        per_antenna<cfloat> match{};
        per_antenna<float> weight{};
        const int last = std::min(first + length, d_field.symbols);
        for (int n = last - length; n < last; ++n)
            each_pilot(n, [&](int a, cfloat received, cfloat expected) {
                const float size = std::norm(expected);
                const float change = std::sqrt(std::norm(received)) - std::sqrt(size);
                match[a] += received * std::conj(expected);
                weight[a] += size;
                resized += 2 * change * change * d_precision[a];
            });
        for (int a = 0; a < d_antennas; ++a) { // 2 - 2 cos x stands for the angle's square
            const float cosine = match[a].real() / std::sqrt(std::norm(match[a]) + 1e-30F);
            turned += 4 * (1 - cosine) * weight[a] * d_precision[a];
        }
        ++runs;
        const float fading = std::max(
            resized / (runs * antennas * pilots) - 1.5F * (1 + d_estimate_error), 0.0F);
        const float chance = 1 + static_cast<float>(length) * d_channel.error + pilots * fading;
        if (turned > chance * (2 * runs * (antennas - 1) + 9))
            return true;
    }
    return false;
}

bool data_reader::worth_retuning() const
{
    const training_field& training = d_field.training;
    const double span = training.symbols * training.spacing;
    for (int a = 0; a < d_antennas; ++a) {
        // The tuner's gain makes the signal about 1.
        const double blur = std::pow(frequency(a) * span, 2) / 12;
        if (blur * d_precision[a] > 0.1)
            return true;
    }
    return false;
}

TURBOMIMO_WIDE data_reader::ending data_reader::last_symbols() const
{
    const int count = std::min(d_field.symbols, 3);
    per_antenna<float> signal{};
    per_antenna<float> noise{};
    for (int n = d_field.symbols - count; n < d_field.symbols; ++n)
        each_pilot(n, [&](int a, cfloat received, cfloat expected) {
            signal[a] += std::norm(expected);
            noise[a] += std::norm(received - expected);
        });
    const float looks = static_cast<float>(count * d_pilot_count) * (1 + d_estimate_error);
    ending out{0, 0};
    for (int a = 0; a < d_antennas; ++a)
        if (noise[a] > 0) {
            out.excess = std::max(out.excess, noise[a] * d_precision[a] / looks);
            out.nats += std::log1p(signal[a] / noise[a]);
        }
    return out;
}

/// The gain that brings each antenna's noise, with the channel estimate's error, to 1. The
/// pilots add what the headers cannot show, such as echoes beyond a short guard interval.
per_antenna<float> data_reader::whitening() const
{
    const int stride = d_field.symbols / 32 + 1;
    per_antenna<float> scatter{};
    float looks = 0;
    for (int n = 0; n < d_field.symbols; n += stride) {
        each_pilot(n, [&](int a, cfloat received, cfloat expected) {
            scatter[a] += std::norm(received - expected);
        });
        looks += static_cast<float>(d_pilot_count);
    }
    constexpr float header_looks = 150;
    per_antenna<float> scale{};
    for (int a = 0; a < d_antennas; ++a) {
        const float from_headers = d_heard.noise[a] * (1 + d_estimate_error);
        // A packet that was cut off or hit must not talk its good part down to nothing.
        const float from_pilots = std::min(scatter[a], 10 * looks * from_headers);
        scale[a] = std::sqrt(
            precision((header_looks * from_headers + from_pilots) / (header_looks + looks)));
    }
    return scale;
}

void data_reader::correct(const per_antenna<float> scale, cfloat* __restrict y) const
{
    std::vector<cfloat> turn(d_tones.data.size());
    for (int n = 0; n < d_field.symbols; ++n, y += turn.size() * d_antennas) {
        for (int a = 0; d_apart && a < d_antennas; ++a) {
            corrections(n, a, d_tones.data, turn.data());
            for (size_t k = 0; k < turn.size(); ++k)
                y[k * d_antennas + a] *= turn[k] * scale[a];
        }
        if (d_apart)
            continue;
        corrections(n, 0, d_tones.data, turn.data());
        with_antennas(d_antennas, [&](auto antennas) {
            for (size_t k = 0; k < turn.size(); ++k)
                for (int a = 0; a < antennas; ++a)
                    y[k * antennas + a] *= turn[k] * scale[a];
        });
    }
}

findings data_reader::found() const
{
    const tuner& radio = d_heard.radio;
    findings out;
    out.antennas = d_antennas;
    out.interference = radio.interference;
    out.skew = radio.skew();
    for (int a = 0; a < d_antennas; ++a) {
        out.image = std::max(out.image, std::norm(radio.done().image[a]));
        out.chain_offset[a] = static_cast<float>(
            (radio.chain_offset[a] + frequency(a) - radio.chain_offset[0] - frequency(0)) /
            two_pi);
    }
    return out;
}

TURBOMIMO_WIDE received_field data_reader::finish()
{
    received_field out{};
    const auto scale = whitening();
    correct(scale, d_y.data());
    out.y = std::move(d_y);

    out.channel.resize(d_tones.data.size() * d_antennas * d_channel.streams);
    const int matrix = d_antennas * d_channel.streams;
    double snr = 0;
    double left = 0;
    for (int a = 0; a < d_antennas; ++a) {
        float power = 0;
        for (int s = 0; s < d_channel.streams; ++s) {
            const cfloat* h = d_channel.h(a, s);
            cfloat* to = &out.channel[a * d_channel.streams + s];
            for (size_t k = 0; k < d_tones.data.size(); ++k) {
                to[k * matrix] = h[d_tones.data_bins[k]] * scale[a];
                power += std::norm(h[d_tones.data_bins[k]]);
            }
        }
        snr += power * d_precision[a];
        left += power * d_precision[a] * (d_heard.radio.chain_offset[a] + frequency(a));
    }
    out.carrier_offset = (d_heard.radio.frequency() + (snr > 0 ? left / snr : 0)) / two_pi;
    snr /= static_cast<double>(d_tones.data.size() * d_antennas);
    out.snr_db = 10 * std::log10(std::max(snr, 1e-3));
    out.clock_offset_ppm = -1e6 * (d_heard.radio.drift + d_tracker.drift());
    out.found = found();
    return out;
}

} // namespace gr::turbomimo::ofdm
