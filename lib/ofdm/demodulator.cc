// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/demodulator.h"
#include "base/cholesky.h"
#include "ofdm/data_reader.h"
#include "ofdm/interference.h"

#include <algorithm>

namespace gr::turbomimo::ofdm
{
namespace
{

/// Pilots whose noise has grown by this factor since the header are worth another reading.
constexpr float spoilt = 3;

/// log2 det(I + H H^H / noise) at one bin.
double capacity(const channel_estimate& channel, const per_antenna<float>& noise, int bin)
{
    lower_triangle matrix(channel.antennas);
    for (int a = 0; a < channel.antennas; ++a)
        for (int b = 0; b <= a; ++b) {
            cfloat product;
            for (int s = 0; s < channel.streams; ++s)
                product += channel.h(a, s)[bin] * std::conj(channel.h(b, s)[bin]);
            matrix[a][b] =
                product * std::sqrt(precision(noise[a])) * std::sqrt(precision(noise[b]));
            matrix[a][b] += a == b ? 1 : 0;
        }
    return matrix.factor().log_determinant() / M_LN2;
}

} // namespace

demodulator::demodulator(const reception& heard, const data_field& field)
    : d_heard(heard), d_field(field),
      d_channel(heard.radio, field.training,
                heard.radio.paths.nearest_window(heard.window, field.guard))
{
    // The preamble shows the chains' cyclic shifts as early paths. Here each stream's shift is
    // known, so the true paths show, as a short guard interval needs.
    const int window = field.steered ? d_channel.window
                                     : d_channel.best_window(field.training, field.guard,
                                                             heard.noise, heard.radio.paths);
    if (window != d_channel.window)
        d_channel = channel_estimate(heard.radio, field.training, window);
    if (field.smooth)
        d_channel.smooth(field.tones(), heard.noise);
}

bool demodulator::can_carry(double bits) const
{
    const std::vector<int>& bins = d_field.tones().data_bins;
    double sum = 0;
    int looks = 0;
    for (size_t k = 0; k < bins.size(); k += bins.size() / 12 + 1, ++looks)
        sum += capacity(d_channel, d_heard.noise, bins[k]);
    // In Rayleigh multipath, LDPC packets begin to decode at 1.37 times their rate, and
    // convolutional ones at 1.47; the more streams to an antenna, the later.
    constexpr double margin = 1.3;
    return sum / looks > margin * bits;
}

received_field demodulator::read() const
{
    if (d_heard.radio.may_repair)
        return read(d_heard.radio.chains_apart(), 1);
    data_reader reader(d_heard, d_field, d_channel, false);
    received_field plain = described(reader.finish(), reader);
    plain.basis.tones = nullptr; // nor is the loop to estimate it again
    return plain;
}

received_field demodulator::described(received_field out, const data_reader& reader) const
{
    const tuner& radio = d_heard.radio;
    out.measured = measure(d_heard, d_field.training, d_channel);
    out.paths = radio.paths;
    out.levels = reader.unexplained();
    out.levels.signal = static_cast<float>(out.measured.power);
    // Past the usual echoes, and within what overrun() allows the shortest preamble.
    constexpr int clear = 16, count = 32;
    const int end = d_field.first + d_field.symbols * (d_field.tones().size + d_field.guard);
    out.levels.before = power_at(radio, -clear - 2 * count, 2 * count);
    out.levels.after = power_at(radio, end + clear, count);
    return out;
}

received_field demodulator::read(bool apart, int retunings) const
{
    data_reader reader(d_heard, d_field, d_channel, apart);
    if (!apart && reader.chains_wander())
        return read(true, retunings);
    if (apart && retunings > 0 && reader.worth_retuning()) {
        reception again = d_heard;
        for (int a = 0; a < d_channel.antennas; ++a)
            again.radio.chain_offset[a] += static_cast<float>(reader.frequency(a));
        return demodulator(again, d_field).read(true, retunings - 1);
    }
    return described(best_reading(reader, apart), reader);
}

received_field demodulator::best_reading(data_reader& reader, bool apart) const
{
    const auto plain = reader.last_symbols();
    if (plain.excess <= spoilt)
        return reader.finish();
    // An interferer that came after the preamble can be learnt from what follows the packet. So
    // can one that has left a null across antennas, because their oscillators differ.
    for (const bool alone : {false, true}) {
        if (alone ? d_channel.antennas == 1 : d_heard.radio.chains_apart())
            continue;
        auto radio = filtered_as_after(d_heard.radio, d_field, alone);
        if (!radio)
            break;
        reception again{std::move(*radio), d_heard.window, {}};
        std::fill_n(again.noise.begin(), d_channel.antennas, 1);
        const demodulator second(again, d_field);
        data_reader filtered(again, d_field, second.d_channel, alone);
        const auto better = filtered.last_symbols();
        if (better.excess < spoilt && better.nats > plain.nats + 0.5F)
            return filtered.finish();
    }
    // Pilots that have come this far from the training say nothing of phase and drift.
    constexpr float lost = 3; // nats an antenna: 13 dB
    if (plain.nats < lost * static_cast<float>(d_channel.antennas))
        if (const auto drift = reader.short_term_drift())
            return data_reader(d_heard, d_field, d_channel, apart, drift).finish();
    return reader.finish();
}

} // namespace gr::turbomimo::ofdm
