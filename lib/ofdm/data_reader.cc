// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/data_reader.h"
#include "base/wide.h"
#include "ofdm/phasor.h"

#include <algorithm>
#include <cstring>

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
                         const channel_estimate& channel, bool apart,
                         std::optional<double> drift)
    : d_heard(heard), d_field(field), d_tones(field.tones()), d_channel(channel),
      d_apart(apart), d_following(drift.has_value()), d_antennas(channel.antennas),
      d_pilot_count(d_tones.pilots.size()),
      d_estimate_error(channel.error * static_cast<float>(channel.streams)),
      d_tracker(d_tones, field.symbols, d_estimate_error, apart ? d_antennas : 1),
      d_pilots(field.symbols * d_pilot_count * d_antennas), d_expected(d_pilots.size()),
      d_y(field.symbols * d_tones.data.size() * d_antennas), d_pilot_turns(d_pilot_count)
{
    for (int a = 0; a < d_antennas; ++a)
        d_precision[a] = precision(heard.noise[a]);
    d_pilot_channel.reserve(d_pilot_count * d_antennas * channel.streams);
    for (const int bin : d_tones.pilot_bins)
        for (int a = 0; a < d_antennas; ++a)
            for (int s = 0; s < channel.streams; ++s)
                d_pilot_channel.push_back(channel.h(a, s)[bin]);
    if (drift)
        d_tracker.hold_drift(*drift);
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
        if (d_following)
            follow_channel(n, sent.data(), sums.data());
        with_antennas(d_antennas, [&, to = y](auto antennas) mutable {
            for (const int bin : d_tones.data_bins)
                for (int a = 0; a < antennas; ++a)
                    std::memcpy(to++, &received[a][bin], sizeof(cfloat));
        });
    }
}

inline void data_reader::compare_pilots(int symbol, const spectra& received, const cfloat* sent,
                                        cfloat* sums)
{
    size_t at = symbol * d_pilot_count * d_antennas;
    const cfloat* h = d_pilot_channel.data();
    for (size_t i = 0; i < d_pilot_count; ++i) {
        const int bin = d_tones.pilot_bins[i];
        cfloat sum;
        for (int a = 0; a < d_antennas; ++a, ++at) {
            cfloat expected;
            for (int s = 0; s < d_channel.streams; ++s)
                expected += sent[s * d_pilot_count + i] * *h++;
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

/// One step of least mean squares, with the symbol's phase and delay taken out.
void data_reader::follow_channel(int symbol, const cfloat* sent, const cfloat* sums)
{
    constexpr float step = 0.08F;
    const int streams = d_channel.streams;
    const auto slope = static_cast<float>(d_tracker.delay(symbol) / d_tones.size);
    for (size_t i = 0; i < d_pilot_count; ++i)
        d_pilot_turns[i] = phasor_of_turns(slope * static_cast<float>(d_tones.pilots[i]));
    for (int a = 0; a < d_antennas; ++a) {
        cfloat sum;
        for (size_t i = 0; i < d_pilot_count; ++i)
            sum += sums[(d_apart ? a * d_pilot_count : 0) + i] * d_pilot_turns[i];
        const cfloat turn = std::conj(sum) / std::sqrt(std::norm(sum) + 1e-30F);
        for (size_t i = 0; i < d_pilot_count; ++i) {
            const size_t at = (symbol * d_pilot_count + i) * d_antennas + a;
            const cfloat error = d_pilots[at] * d_pilot_turns[i] * turn - d_expected[at];
            cfloat* h = &d_pilot_channel[(i * d_antennas + a) * streams];
            for (int s = 0; s < streams; ++s)
                h[s] += step * error * std::conj(sent[s * d_pilot_count + i]);
        }
    }
}

std::optional<double> data_reader::short_term_drift() const
{
    constexpr int lag = 12; // the pilots' patterns over the streams repeat by then
    if (d_field.symbols < 2 * lag || d_pilot_count == 0)
        return std::nullopt;
    // With the tracker's delay taken out, what turns the pilots apart is its error.
    const size_t row = d_pilot_count * d_antennas;
    std::vector<std::complex<double>> turns(row);
    for (int n = lag; n < d_field.symbols; ++n) {
        const auto slope =
            static_cast<float>((d_tracker.delay(n) - d_tracker.delay(n - lag)) / d_tones.size);
        for (size_t k = 0; k < row; ++k) {
            const auto look = [&](int symbol) {
                return d_pilots[symbol * row + k] * std::conj(d_expected[symbol * row + k]);
            };
            const auto tone = static_cast<float>(d_tones.pilots[k / d_antennas]);
            turns[k] += look(n) * std::conj(look(n - lag)) * phasor_of_turns(slope * tone);
        }
    }
    const double span = lag * (d_tones.size + d_field.guard);
    double pull = 0;
    double spread = 0;
    for (int a = 0; a < d_antennas; ++a) {
        std::complex<double> common;
        double weight = 1e-300;
        double moment = 0;
        for (size_t i = 0; i < d_pilot_count; ++i) {
            const auto turn = turns[i * d_antennas + a];
            common += turn;
            weight += std::sqrt(std::abs(turn));
            moment += std::sqrt(std::abs(turn)) * d_tones.pilots[i];
        }
        for (size_t i = 0; i < d_pilot_count; ++i) {
            const auto turn = turns[i * d_antennas + a];
            const double lever = -two_pi * (d_tones.pilots[i] - moment / weight) / d_tones.size;
            const double trust = std::sqrt(std::abs(turn)) * d_precision[a];
            pull += trust * lever * std::arg(turn * std::conj(common));
            spread += trust * lever * lever;
        }
    }
    return spread > 0
               ? std::clamp(d_tracker.drift() + pull / (spread * span), -max_drift, max_drift)
               : 0;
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
/// pilots add what the headers cannot show, such as echoes beyond a short guard interval. If
/// the estimate is `outdated`, their scatter is not noise, and the loop will measure what is.
per_antenna<float> data_reader::whitening(bool outdated) const
{
    const int stride = d_field.symbols / 32 + 1;
    per_antenna<float> scatter{};
    float looks = 0;
    for (int n = 0; n < d_field.symbols && !outdated; n += stride) {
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
    // Laid out as a symbol is, the factors make one loop that vectorises.
    const size_t tones = d_tones.data.size();
    const size_t values = tones * d_antennas;
    std::vector<cfloat> work(tones + 2 * values);
    cfloat* __restrict turn = work.data();
    cfloat* __restrict turns = turn + tones;
    cfloat* __restrict scales = turns + values;
    for (size_t k = 0; k < tones; ++k)
        for (int a = 0; a < d_antennas; ++a)
            scales[k * d_antennas + a] = {scale[a], scale[a]};
    for (int n = 0; n < d_field.symbols; ++n, y += values) {
        if (d_apart) {
            for (int a = 0; a < d_antennas; ++a) {
                corrections(n, a, d_tones.data, turn);
                for (size_t k = 0; k < tones; ++k)
                    turns[k * d_antennas + a] = turn[k];
            }
        } else {
            corrections(n, 0, d_tones.data, turn);
            with_antennas(d_antennas, [&](auto antennas) {
                for (size_t k = 0; k < tones; ++k)
                    for (int a = 0; a < antennas; ++a)
                        std::memcpy(&turns[k * antennas + a], &turn[k], sizeof(cfloat));
            });
        }
        for (size_t i = 0; i < values; ++i) {
            const cfloat turned = y[i] * turns[i];
            y[i] = {turned.real() * scales[i].real(), turned.imag() * scales[i].imag()};
        }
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
    const bool outdated = d_following || last_symbols().excess > 4;
    if (outdated)
        d_tracker.steady();
    const auto scale = whitening(outdated);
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
    out.basis = {&d_tones, d_field.smooth, d_field.training.symbols,
                 static_cast<double>(d_tones.size + d_field.guard), outdated};
    return out;
}

} // namespace gr::turbomimo::ofdm
