// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/demodulator.h"
#include "wifi/channel_estimate.h"
#include "wifi/pilot_tracker.h"

#include <algorithm>

namespace gr::turbomimo::wifi
{
namespace
{

using pilot_values = per_antenna<std::array<cfloat, 4>>;

channel_estimate estimate_channel(const announced_packet& packet)
{
    const int early_by = packet.mode.streams() > 1 ? 2 : 0; // the legacy shifts' mean
    channel_estimate channel(packet.radio, packet.mode, packet.window + early_by);
    if (packet.mode.ht) {
        // The legacy fields show the chains' cyclic shifts as early paths. Here each stream's
        // shift is known, so the true paths show, as a short guard interval needs.
        const int window = channel.best_window(packet.mode.guard(), packet.noise);
        if (window != channel.window)
            channel = channel_estimate(packet.radio, packet.mode, window);
    }
    if (packet.mode.smoothing)
        channel.smooth(packet.noise);
    return channel;
}

pilot_values expected_pilots(const packet_mode& mode, const channel_estimate& channel,
                             int symbol)
{
    pilot_values out{};
    for (int s = 0; s < channel.streams; ++s)
        for (int i = 0; i < 4; ++i) {
            const auto sign = static_cast<float>(data_pilot(mode, s, symbol, i));
            for (int a = 0; a < channel.antennas; ++a)
                out[a][i] += sign * channel.h[a][s][bin(pilot_tones[i])];
        }
    return out;
}

/// What undoes a phase and a delay, for tones -32 to 31 in order.
std::array<cfloat, fft_size> corrections(double phase, double delay)
{
    const auto slope = static_cast<float>(two_pi * delay / fft_size);
    std::array<cfloat, fft_size> out;
    out[0] = unit_phasor(-phase - 32 * slope);
    cfloat step = std::polar(1.0F, slope);
    for (int known = 1; known < fft_size; known *= 2, step *= step)
        for (int k = 0; k < known; ++k)
            out[known + k] = out[k] * step;
    return out;
}

class data_reader
{
public:
    explicit data_reader(const announced_packet& packet)
        : d_packet(packet), d_mode(packet.mode), d_tones(data_tones(d_mode.ht)),
          d_channel(estimate_channel(packet)), d_antennas(d_channel.antennas),
          d_symbols(d_mode.symbols()),
          d_estimate_error(d_channel.error * static_cast<float>(d_channel.streams)),
          d_tracker(d_estimate_error), d_pilots(d_symbols), d_expected(d_symbols)
    {
    }

    received_packet read()
    {
        received_packet out{d_mode, d_packet.radio.start, {}, {}, 0, 0, 0};
        out.y.resize(d_symbols * d_tones.size() * d_antennas);
        thread_local std::vector<cfloat> tones; // by symbol and antenna
        tones.resize(std::max<size_t>(tones.size(), d_symbols * d_antennas * fft_size));
        transform(tones.data());
        d_tracker.finish();
        const auto scale = whitening();
        correct(scale, tones.data(), out.y.data());

        out.channel.reserve(d_tones.size() * d_antennas * d_channel.streams);
        double snr = 0;
        for (const int tone : d_tones)
            for (int a = 0; a < d_antennas; ++a)
                for (int s = 0; s < d_channel.streams; ++s) {
                    const cfloat h = d_channel.h[a][s][bin(tone)];
                    out.channel.push_back(h * scale[a]);
                    snr += std::norm(h) * precision(d_packet.noise[a]);
                }
        out.snr_db =
            10 *
            std::log10(std::max(snr / static_cast<double>(d_tones.size() * d_antennas), 1e-3));
        out.carrier_offset_hz =
            (d_packet.radio.frequency() + d_tracker.frequency()) * sample_rate / two_pi;
        out.clock_offset_ppm = -1e6 * d_tracker.drift();
        return out;
    }

private:
    /// Transforms each symbol with a window that follows the sampling offset.
    void transform(cfloat* tones)
    {
        per_antenna<spectrum> received;
        const int first = d_mode.data_start() + d_mode.guard();
        for (int n = 0; n < d_symbols; ++n) {
            const int position = first + n * (fft_size + d_mode.guard());
            const int time = position - d_channel.position;
            const int slip = static_cast<int>(std::lround(d_tracker.drift() * time));
            d_packet.radio.symbol(position + d_channel.window + slip, received);
            d_expected[n] = expected_pilots(d_mode, d_channel, n);
            pilot_tracker::correlations sums{};
            for (int a = 0; a < d_antennas; ++a) {
                for (int i = 0; i < 4; ++i) {
                    d_pilots[n][a][i] = received[a][bin(pilot_tones[i])];
                    sums[i] += d_pilots[n][a][i] * std::conj(d_expected[n][a][i]) *
                               precision(d_packet.noise[a]);
                }
                // Tones -32 to 31 in order.
                std::copy_n(&received[a][fft_size / 2], fft_size / 2, tones);
                std::copy_n(received[a].data(), fft_size / 2, tones + fft_size / 2);
                tones += fft_size;
            }
            d_tracker.add(sums, time, slip);
        }
    }

    /// The gain that brings each antenna's noise, with the channel estimate's error, to 1. The
    /// pilots add what the headers cannot show, such as echoes beyond a short guard interval.
    per_antenna<float> whitening() const
    {
        const int stride = d_symbols / 32 + 1;
        per_antenna<float> scatter{};
        float looks = 0;
        for (int n = 0; n < d_symbols; n += stride, looks += 4) {
            const auto turn = corrections(d_tracker.phase(n), d_tracker.delay(n));
            for (int a = 0; a < d_antennas; ++a)
                for (int i = 0; i < 4; ++i)
                    scatter[a] += std::norm(d_pilots[n][a][i] * turn[pilot_tones[i] + 32] -
                                            d_expected[n][a][i]);
        }
        constexpr float header_looks = 150;
        per_antenna<float> scale{};
        for (int a = 0; a < d_antennas; ++a) {
            const float from_headers = d_packet.noise[a] * (1 + d_estimate_error);
            // A packet that was cut off or hit must not talk its good part down to nothing.
            const float from_pilots = std::min(scatter[a], 10 * looks * from_headers);
            scale[a] = std::sqrt(precision((header_looks * from_headers + from_pilots) /
                                           (header_looks + looks)));
        }
        return scale;
    }

    void correct(const per_antenna<float>& scale, cfloat* __restrict tones,
                 cfloat* __restrict y) const
    {
        for (int n = 0; n < d_symbols; ++n, y += d_tones.size() * d_antennas) {
            const auto turn = corrections(d_tracker.phase(n), d_tracker.delay(n));
            for (int a = 0; a < d_antennas; ++a, tones += fft_size) {
                for (int k = 0; k < fft_size; ++k)
                    tones[k] *= turn[k] * scale[a];
                size_t at = 0;
                for (const int tone : d_tones)
                    y[at++ * d_antennas + a] = tones[tone + 32];
            }
        }
    }

    const announced_packet& d_packet;
    const packet_mode& d_mode;
    const std::vector<int>& d_tones;
    channel_estimate d_channel;
    int d_antennas;
    int d_symbols;
    float d_estimate_error;
    pilot_tracker d_tracker;
    std::vector<pilot_values> d_pilots, d_expected;
};

} // namespace

TURBOMIMO_WIDE received_packet demodulate(const announced_packet& packet)
{
    return data_reader(packet).read();
}

} // namespace gr::turbomimo::wifi
