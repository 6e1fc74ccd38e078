// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/demodulator.h"
#include "base/wide.h"
#include "ofdm/phasor.h"
#include "ofdm/pilot_tracker.h"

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

class data_reader
{
public:
    data_reader(const reception& heard, const data_field& field,
                const channel_estimate& channel)
        : d_heard(heard), d_field(field), d_tones(field.tones()), d_channel(channel),
          d_antennas(channel.antennas), d_pilot_count(d_tones.pilots.size()),
          d_estimate_error(channel.error * static_cast<float>(channel.streams)),
          d_tracker(d_tones, field.symbols, d_estimate_error),
          d_pilots(field.symbols * d_pilot_count * d_antennas), d_expected(d_pilots.size())
    {
    }

    received_field read()
    {
        received_field out{};
        out.y.resize(d_field.symbols * d_tones.data.size() * d_antennas);
        if (d_field.symbols > 0) {
            transform(out.y.data());
            d_tracker.finish();
        }
        const auto scale = whitening();
        correct(scale, out.y.data());

        out.channel.resize(d_tones.data.size() * d_antennas * d_channel.streams);
        const int matrix = d_antennas * d_channel.streams;
        double snr = 0;
        for (int a = 0; a < d_antennas; ++a)
            for (int s = 0; s < d_channel.streams; ++s) {
                const cfloat* h = d_channel.h(a, s);
                cfloat* to = &out.channel[a * d_channel.streams + s];
                float power = 0;
                for (size_t k = 0; k < d_tones.data.size(); ++k) {
                    to[k * matrix] = h[d_tones.data_bins[k]] * scale[a];
                    power += std::norm(h[d_tones.data_bins[k]]);
                }
                snr += power * precision(d_heard.noise[a]);
            }
        snr /= static_cast<double>(d_tones.data.size() * d_antennas);
        out.snr_db = 10 * std::log10(std::max(snr, 1e-3));
        out.carrier_offset = (d_heard.radio.frequency() + d_tracker.frequency()) / two_pi;
        out.clock_offset_ppm = -1e6 * (d_heard.radio.drift + d_tracker.drift());
        return out;
    }

private:
    /// Transforms each symbol with a window that follows the sampling offset.
    void transform(cfloat* y)
    {
        spectra received(d_antennas, d_tones.size);
        std::vector<cfloat> sent(d_channel.streams * d_pilot_count);
        std::vector<cfloat> sums(d_pilot_count);
        for (int n = 0; n < d_field.symbols; ++n, y += d_tones.data.size() * d_antennas) {
            const int position =
                d_field.first + d_field.guard + n * (d_tones.size + d_field.guard);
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

    void compare_pilots(int symbol, const spectra& received, const cfloat* sent, cfloat* sums)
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
                sum += received[a][bin] * std::conj(expected) * precision(d_heard.noise[a]);
            }
            sums[i] = sum;
        }
    }

    /// Writes what undoes a symbol's phase and delay on each of `tones`.
    void corrections(int symbol, const std::vector<int>& tones, cfloat* __restrict out) const
    {
        const double turns = -d_tracker.phase(symbol) / two_pi;
        const auto phase = static_cast<float>(turns - std::rint(turns));
        const auto slope = static_cast<float>(d_tracker.delay(symbol) / d_tones.size);
        for (size_t k = 0; k < tones.size(); ++k)
            out[k] = phasor_of_turns(phase + slope * static_cast<float>(tones[k]));
    }

    /// The gain that brings each antenna's noise, with the channel estimate's error, to 1. The
    /// pilots add what the headers cannot show, such as echoes beyond a short guard interval.
    per_antenna<float> whitening() const
    {
        const int stride = d_field.symbols / 32 + 1;
        per_antenna<float> scatter{};
        std::vector<cfloat> turn(d_pilot_count);
        float looks = 0;
        for (int n = 0; n < d_field.symbols; n += stride) {
            corrections(n, d_tones.pilots, turn.data());
            size_t at = n * d_pilot_count * d_antennas;
            for (const cfloat undo : turn)
                for (int a = 0; a < d_antennas; ++a, ++at)
                    scatter[a] += std::norm(d_pilots[at] * undo - d_expected[at]);
            looks += static_cast<float>(d_pilot_count);
        }
        constexpr float header_looks = 150;
        per_antenna<float> scale{};
        for (int a = 0; a < d_antennas; ++a) {
            const float from_headers = d_heard.noise[a] * (1 + d_estimate_error);
            // A packet that was cut off or hit must not talk its good part down to nothing.
            const float from_pilots = std::min(scatter[a], 10 * looks * from_headers);
            scale[a] = std::sqrt(precision((header_looks * from_headers + from_pilots) /
                                           (header_looks + looks)));
        }
        return scale;
    }

    void correct(const per_antenna<float> scale, cfloat* __restrict y) const
    {
        std::vector<cfloat> turn(d_tones.data.size());
        for (int n = 0; n < d_field.symbols; ++n, y += turn.size() * d_antennas) {
            corrections(n, d_tones.data, turn.data());
            with_antennas(d_antennas, [&](auto antennas) {
                for (size_t k = 0; k < turn.size(); ++k)
                    for (int a = 0; a < antennas; ++a)
                        y[k * antennas + a] *= turn[k] * scale[a];
            });
        }
    }

    const reception& d_heard;
    const data_field& d_field;
    const grid& d_tones;
    const channel_estimate& d_channel;
    int d_antennas;
    size_t d_pilot_count;
    float d_estimate_error;
    pilot_tracker d_tracker;
    std::vector<cfloat> d_pilots, d_expected; ///< (symbols, pilots, antennas)
};

/// log2 det(I + H H^H / noise) at one bin, by Cholesky's method.
double capacity(const channel_estimate& channel, const per_antenna<float>& noise, int bin)
{
    per_antenna<per_antenna<std::complex<double>>> lower;
    double determinant = 1;
    for (int a = 0; a < channel.antennas; ++a)
        for (int b = 0; b <= a; ++b) {
            cfloat product;
            for (int s = 0; s < channel.streams; ++s)
                product += channel.h(a, s)[bin] * std::conj(channel.h(b, s)[bin]);
            std::complex<double> rest =
                product * std::sqrt(precision(noise[a])) * std::sqrt(precision(noise[b]));
            for (int k = 0; k < b; ++k)
                rest -= lower[a][k] * std::conj(lower[b][k]);
            if (b < a) {
                lower[a][b] = rest / lower[b][b].real();
            } else {
                const double pivot = 1 + std::max(rest.real(), 0.0);
                lower[a][a] = std::sqrt(pivot);
                determinant *= pivot;
            }
        }
    return std::log2(determinant);
}

} // namespace

demodulator::demodulator(const reception& heard, const data_field& field)
    : d_heard(heard), d_field(field), d_channel(heard.radio, field.training, heard.window)
{
    // The preamble shows the chains' cyclic shifts as early paths. Here each stream's shift is
    // known, so the true paths show, as a short guard interval needs.
    const int window = d_channel.best_window(field.training, field.guard, heard.noise);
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
    // No packet that had less than this to spare was seen to decode.
    constexpr double margin = 1.3;
    return sum / looks > margin * bits;
}

TURBOMIMO_WIDE received_field demodulator::read() const
{
    return data_reader(d_heard, d_field, d_channel).read();
}

} // namespace gr::turbomimo::ofdm
