// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/data_reader.h"
#include "base/wide.h"
#include "ofdm/phasor.h"
#include "ofdm/rows.h"
#include "ofdm/vectors.h"

#include <algorithm>
#include <cstring>
#include <numeric>

namespace gr::turbomimo::ofdm
{
namespace
{

/// Over this many samples, the pilots' delay can be predicted from an earlier estimate of the
/// drift.
constexpr int steady_samples = 640;

/// In one move, where an assignment would take two.
inline void move_value(const cfloat* from, cfloat* to)
{
    std::memcpy(to, from, sizeof(cfloat));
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
      d_block(d_following ? 1
                          : std::clamp(steady_samples / (d_tones.size + field.guard), 1,
                                       pilot_tracker::most_at_once)),
      d_tile(d_block * d_pilot_count), d_row(field.symbols * d_pilot_count)
{
    for (int a = 0; a < d_antennas; ++a)
        d_precision[a] = precision(heard.noise[a]);
    if (drift)
        d_tracker.hold_drift(*drift);
    if (field.symbols > 0) {
        make_room();
        transform();
        d_tracker.finish();
        correct_pilots();
    }
}

void data_reader::make_room()
{
    for (scratch<cfloat>* values : {&d_pilots, &d_expected, &d_corrected})
        values->resize(d_antennas * d_row);
    d_angles.resize(d_row);
    d_turns.resize(d_row);
    d_received = spectra::unset(d_field.symbols * d_antennas, d_tones.size);
    d_sent.resize(d_channel.streams * (d_tile + d_pilot_count));
    d_pilot_channel.resize(d_antennas * d_channel.streams * d_tile);
    cfloat* h = d_pilot_channel.data();
    for (int a = 0; a < d_antennas; ++a)
        for (int s = 0; s < d_channel.streams; ++s)
            for (int n = 0; n < d_block; ++n)
                for (const int bin : d_tones.pilot_bins)
                    move_value(d_channel.h(a, s) + bin, h++);
}

/// Transforms each symbol with a window that follows the sampling offset.
TURBOMIMO_WIDE void data_reader::transform()
{
    const tuner& radio = d_heard.radio;
    const int spacing = d_tones.size + d_field.guard;
    const cfloat hop = radio.phasor(spacing);
    for (int first = 0; first < d_field.symbols; first += d_block) {
        const int count = std::min(d_block, d_field.symbols - first);
        std::array<int, pilot_tracker::most_at_once> windows;
        std::array<cfloat, pilot_tracker::most_at_once> turns;
        for (int n = 0; n < count; ++n) {
            const int position = d_field.first + d_field.guard + (first + n) * spacing;
            const int time = position - d_channel.position;
            const int slip = static_cast<int>(std::lrint(d_tracker.drift() * time));
            d_tracker.add(time, slip);
            windows[n] = position + d_channel.window + slip;
            // A turn that follows from the last is found sooner.
            const bool follows = n > 0 && windows[n] - windows[n - 1] == spacing;
            turns[n] = follows ? turns[n - 1] * hop : radio.phasor(windows[n]);
        }
        for (int n = 0; n < count; ++n)
            radio.symbol(d_tones, windows[n], turns[n], d_received, (first + n) * d_antennas);
        take_pilots(first, count);
        compare_pilots(first, count);
        d_tracker.update();
        if (d_following)
            follow_channel(first);
    }
}

void data_reader::take_pilots(int first, int count)
{
    const size_t pilots = d_pilot_count;
    const size_t tile = d_tile;
    const int streams = d_channel.streams;
    cfloat* given = d_sent.data() + streams * tile;
    for (int n = 0; n < count; ++n) {
        d_field.pilots(first + n, given);
        for (size_t i = 0; i < pilots; ++i)
            for (int s = 0; s < streams; ++s)
                move_value(given + s * pilots + i, d_sent.data() + s * tile + n * pilots + i);
    }
    const ptrdiff_t step = d_antennas * d_received.stride();
    for (int a = 0; a < d_antennas; ++a)
        for (size_t i = 0; i < pilots; ++i) {
            const cfloat* from = d_received[first * d_antennas + a] + d_tones.pilot_bins[i];
            cfloat* seen = d_pilots.data() + a * d_row + first * pilots + i;
            for (int n = 0; n < count; ++n)
                move_value(from + n * step, seen + n * pilots);
        }
}

void data_reader::compare_pilots(int first, int count)
{
    const auto values = static_cast<int>(count * d_pilot_count);
    for (int a = 0; a < d_antennas; ++a) {
        const size_t at = a * d_row + first * d_pilot_count;
        cfloat* expected = d_expected.data() + at;
        const cfloat* h = d_pilot_channel.data() + a * d_channel.streams * d_tile;
        multiply(d_sent.data(), h, values, expected);
        for (int s = 1; s < d_channel.streams; ++s)
            add_products(d_sent.data() + s * d_tile, h + s * d_tile, 1, values, expected);
        add_products_conj(d_pilots.data() + at, expected, d_precision[a], values,
                          d_tracker.pilots(first, d_apart ? a : 0));
    }
}

/// One step of least mean squares, with the symbol's phase and delay taken out.
void data_reader::follow_channel(int symbol)
{
    constexpr float step = 0.08F;
    const int streams = d_channel.streams;
    const auto slope = static_cast<float>(d_tracker.delay(symbol) / d_tones.size);
    for (size_t i = 0; i < d_pilot_count; ++i)
        d_turns[i] = phasor_of_turns(slope * static_cast<float>(d_tones.pilots[i]));
    for (int a = 0; a < d_antennas; ++a) {
        const cfloat* sums = d_tracker.pilots(symbol, d_apart ? a : 0);
        const cfloat sum =
            std::inner_product(sums, sums + d_pilot_count, d_turns.begin(), cfloat());
        const cfloat turn = std::conj(sum) / std::sqrt(std::norm(sum) + 1e-30F);
        for (size_t i = 0; i < d_pilot_count; ++i) {
            const size_t at = a * d_row + symbol * d_pilot_count + i;
            const cfloat error = d_pilots[at] * d_turns[i] * turn - d_expected[at];
            for (int s = 0; s < streams; ++s)
                d_pilot_channel[(a * streams + s) * d_tile + i] +=
                    step * error * std::conj(d_sent[s * d_tile + i]);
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
                const size_t at =
                    k % d_antennas * d_row + symbol * d_pilot_count + k / d_antennas;
                return d_pilots[at] * std::conj(d_expected[at]);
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

inline std::pair<float, float> data_reader::correction(int symbol, int chain) const
{
    const double turns = d_tracker.phase(symbol, chain) * (-1 / two_pi);
    return {turns - std::rint(turns), d_tracker.delay(symbol) * (1.0 / d_tones.size)};
}

TURBOMIMO_WIDE void data_reader::correct_pilots()
{
    for (int a = 0; a < d_antennas; ++a) {
        if (a == 0 || d_apart) {
            float* angle = d_angles.data();
            for (int n = 0; n < d_field.symbols; ++n) {
                const auto [phase, slope] = correction(n, a);
                for (const int tone : d_tones.pilots)
                    *angle++ = phase + slope * static_cast<float>(tone);
            }
            write_phasors(d_angles.data(), 1, static_cast<int>(d_row), d_turns.data());
        }
        multiply(d_pilots.data() + a * d_row, d_turns.data(), static_cast<int>(d_row),
                 d_corrected.data() + a * d_row);
    }
}

template <class Look>
void data_reader::each_pilot(int symbol, Look look) const
{
    for (int a = 0; a < d_antennas; ++a) {
        const size_t first = a * d_row + symbol * d_pilot_count;
        for (size_t at = first; at < first + d_pilot_count; ++at)
            look(a, d_corrected[at], d_expected[at]);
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
        // The estimate's error is the same in every run, so that part does not average out.
        const float shared = 6 * (runs - 1) * static_cast<float>(length) * d_channel.error;
        if (turned > chance * (2 * runs * (antennas - 1) + 9) + shared)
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

TURBOMIMO_WIDE power_levels data_reader::unexplained() const
{
    // From a tone, with the tuner's gain, to the mean power of a sample.
    per_antenna<float> scale{};
    power_levels out;
    for (int a = 0; a < d_antennas; ++a) {
        const float gain = d_heard.radio.gain[a];
        scale[a] =
            gain > 0 ? 1 / gain / gain / static_cast<float>(d_tones.size * d_antennas) : 0;
        out.most += d_heard.noise[a] * scale[a];
    }
    out.least = out.most;
    const auto pilots = static_cast<int>(d_row);
    const int run = d_antennas > 1 ? 16 : 32; // fewer would scatter too much
    for (int next = 0; next < pilots && pilots >= run; next += run) {
        const int first = std::min(next, pilots - run);
        float sum = 0;
        for (int a = 0; a < d_antennas; ++a)
            sum += scale[a] * distance_of(&d_corrected[a * d_row + first],
                                          &d_expected[a * d_row + first], run);
        sum /= static_cast<float>(run) * (1 + d_estimate_error);
        out.least = std::min(out.least, sum);
        out.most = std::max(out.most, sum);
    }
    return out;
}

/// The gain that brings each antenna's noise, with the channel estimate's error, to 1. The
/// pilots add what the headers cannot show, such as echoes beyond a short guard interval. If
/// the estimate is `outdated`, their scatter is not noise, and the loop will measure what is.
per_antenna<float> data_reader::whitening(bool outdated) const
{
    const int stride = d_field.symbols / 32 + 1; // more pilots would outweigh the headers
    const float share = outdated ? 0 : 1 / static_cast<float>(stride);
    const float looks = share * static_cast<float>(d_row);
    per_antenna<float> scatter{};
    for (int a = 0; a < d_antennas && !outdated; ++a)
        scatter[a] =
            share * distance_of(d_corrected.data() + a * d_row, d_expected.data() + a * d_row,
                                static_cast<int>(d_row));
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

std::vector<cfloat> data_reader::corrected(const per_antenna<float>& scale) const
{
    const size_t tones = d_tones.data.size();
    const int padded = static_cast<int>(tones + 7) / 8 * 8;
    scratch<float> numbers(padded, 0);
    std::copy(d_tones.data.begin(), d_tones.data.end(), numbers.begin());
    spectra work = spectra::unset(3, padded);
    cfloat* delay = work[0];
    cfloat* step = work[1]; // what the drift adds to the delay, from a symbol to the next
    cfloat* turns = work[2];
    const double drift = d_tracker.drift() * (d_tones.size + d_field.guard);
    write_phasors(numbers.data(), static_cast<float>(drift / d_tones.size), padded, step);
    const vector_writer writer{d_tones.data_bins, d_received.stride(), d_antennas, turns};
    const int together = d_apart ? 1 : d_antennas;
    scratch<float> angles(d_field.symbols);
    spectra phases = spectra::unset(d_apart ? d_antennas : 1, d_field.symbols);
    for (int a = 0; a < d_antennas; a += together) {
        for (int n = 0; n < d_field.symbols; ++n)
            angles[n] = correction(n, a).first;
        write_phasors(angles.data(), 1, d_field.symbols, phases[a]);
    }
    std::vector<cfloat> y(d_field.symbols * tones * d_antennas);
    for (int n = 0; n < d_field.symbols; ++n) {
        constexpr int most_steps = 16; // each is wrong by up to 1e-6
        if (n % most_steps == 0 || d_tracker.slip(n) != d_tracker.slip(n - 1))
            write_phasors(numbers.data(), correction(n, 0).second, padded, delay);
        else
            multiply(delay, step, padded, delay);
        for (int a = 0; a < d_antennas; a += together) {
            ofdm::scale(delay, phases[a][n], padded, turns);
            writer.write(d_received[n * d_antennas + a], &scale[a], together,
                         &y[n * tones * d_antennas + a]);
        }
    }
    return y;
}

std::vector<cfloat> data_reader::channel(const per_antenna<float>& scale) const
{
    const size_t tones = d_tones.data.size();
    const int rows = d_antennas * d_channel.streams;
    scratch<float> scales(rows);
    for (int a = 0; a < d_antennas; ++a)
        std::fill_n(&scales[a * d_channel.streams], d_channel.streams, scale[a]);
    const scratch<cfloat> ones(tones, cfloat(1));
    std::vector<cfloat> matrices(tones * rows);
    vector_writer{d_tones.data_bins, d_channel.stride(), rows, ones.data()}.write(
        d_channel.h(0, 0), scales.data(), rows, matrices.data());
    return matrices;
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
    out.y = corrected(scale);
    out.channel = channel(scale);
    double snr = 0;
    double left = 0;
    for (int a = 0; a < d_antennas; ++a) {
        const float power = d_channel.energy(d_tones, a);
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
