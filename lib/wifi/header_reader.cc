// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/header_reader.h"
#include "code/bcjr.h"
#include "wifi/channel_estimate.h"

#include <numeric>

namespace gr::turbomimo::wifi
{
namespace
{

constexpr int header_tones = 48;
constexpr int early_window = -8; // safe for the training field, whose guard is twice as long

packet_mode legacy_mode()
{
    packet_mode mode;
    mode.ht = false;
    return mode;
}

/// Each antenna's noise, from how repeated looks at the same channel differ.
class noise_meter
{
public:
    explicit noise_meter(int antennas) : d_antennas(antennas) {}

    /// `undo` is what turns each tone of the symbol into the channel alone.
    void add(const per_antenna<spectrum>& received, const spectrum& undo)
    {
        const float share = 1 / static_cast<float>(++d_looks);
        for (int a = 0; a < d_antennas; ++a)
            for (int k = 0; k < fft_size; ++k) {
                const cfloat change = received[a][k] * undo[k] - d_mean[a][k];
                d_mean[a][k] += change * share;
                d_scatter[a][k] += std::norm(change) * (1 - share);
            }
    }

    per_antenna<float> variance() const
    {
        per_antenna<float> out{};
        for (int a = 0; a < d_antennas; ++a) {
            // The floor, at -50 dB, is for signals with no noise at all.
            const float scatter =
                std::accumulate(d_scatter[a].begin(), d_scatter[a].end(), 0.0F);
            out[a] = std::max(scatter / static_cast<float>(d_looks - 1) / 52, 1e-5F * power(a));
            out[a] = out[a] > 1e-20F && out[a] < 1e20F ? out[a] : 0;
        }
        return out;
    }

    /// Of one tone.
    float power(int antenna) const
    {
        float sum = 0;
        for (const cfloat value : d_mean[antenna])
            sum += std::norm(value);
        return sum / 52;
    }

private:
    per_antenna<spectrum> d_mean{};
    per_antenna<std::array<float, fft_size>> d_scatter{};
    int d_antennas;
    int d_looks = 0;
};

/// One header symbol, combined over the antennas.
struct header_symbol {
    header_symbol(const tuner& radio, const channel_estimate& channel,
                  const per_antenna<float>& noise, int number)
        : received(radio.symbol(signal_start + number * symbol_samples + long_guard +
                                channel.window)),
          index(number)
    {
        for (int a = 0; a < channel.antennas; ++a) {
            const float weight = precision(noise[a]);
            for (int k = 0; k < fft_size; ++k)
                combined[k] += weight * std::conj(channel.h[a][0][k]) * received[a][k];
        }
        cfloat pilots;
        for (int i = 0; i < 4; ++i)
            pilots +=
                combined[bin(pilot_tones[i])] * static_cast<float>(header_pilot(index, i));
        // Four noisy pilots are trusted only as far as the phase can have drifted.
        constexpr float drift = 0.1F;
        const cfloat turn = std::polar(1.0F, -std::arg(pilots + 1 / (2 * drift)));
        for (const int tone : data_tones(false)) {
            const cfloat value = combined[bin(tone)] * turn;
            aligned[tones++] = value;
            quadrature += std::abs(value.imag()) - std::abs(value.real());
        }
    }

    bool rotated() const { return quadrature > 0; }

    void llrs(bool imaginary, float* out) const
    {
        for (int k = 0; k < header_tones; ++k)
            out[k] = 4 * (imaginary ? aligned[k].imag() : aligned[k].real());
    }

    /// Lets the symbol count towards the noise, now that its `sent` values are known.
    void measure(const cfloat* sent, cfloat axis, noise_meter& meter) const
    {
        spectrum undo{};
        for (const int tone : data_tones(false))
            undo[bin(tone)] = std::conj(*sent++ * axis);
        for (int i = 0; i < 4; ++i)
            undo[bin(pilot_tones[i])] = static_cast<float>(header_pilot(index, i));
        cfloat sum;
        for (int k = 0; k < fft_size; ++k)
            sum += combined[k] * undo[k];
        const cfloat turn = std::polar(1.0F, -std::arg(sum));
        for (cfloat& value : undo)
            value *= turn;
        meter.add(received, undo);
    }

    per_antenna<spectrum> received;
    spectrum combined{};
    std::array<cfloat, header_tones> aligned;
    int index;
    int tones = 0;
    float quadrature = 0;
};

std::array<uint8_t, 48> decode(int symbols, const float* llrs)
{
    const frame_format& format = header_format(symbols);
    float coded[2 * header_tones];
    float info[header_tones];
    format.deinterleave(llrs, coded);
    bcjr({format.code(), coded, static_cast<size_t>(format.steps()), true, nullptr, info, {}});
    std::array<uint8_t, 48> bits{};
    for (int i = 0; i < format.steps(); ++i)
        bits[i] = info[i] > 0;
    return bits;
}

} // namespace

TURBOMIMO_WIDE std::variant<announced_packet, skip_reason> read_headers(const tuner& radio)
{
    spectrum training{};
    for (const int tone : used_tones(false))
        training[bin(tone)] = static_cast<float>(long_training(tone));
    const auto training_noise = [&](int window) {
        noise_meter meter(radio.antennas());
        meter.add(radio.symbol(long_training_start + window), training);
        meter.add(radio.symbol(long_training_start + fft_size + window), training);
        return meter;
    };
    noise_meter meter = training_noise(early_window);
    channel_estimate channel(radio, legacy_mode(), early_window);
    const int window = channel.best_window(long_guard, meter.variance());
    if (window != early_window) {
        meter = training_noise(window);
        channel = channel_estimate(radio, legacy_mode(), window);
    }
    const auto noise = meter.variance();
    float snr = 0;
    for (int a = 0; a < radio.antennas(); ++a)
        snr += meter.power(a) * precision(noise[a]);
    if (snr < 30) // above 15 dB, BPSK needs no help
        channel.smooth(noise);

    float llrs[2 * header_tones];
    cfloat sent[2 * header_tones];
    const header_symbol signal(radio, channel, noise, 0);
    signal.llrs(false, llrs);
    auto bits = decode(1, llrs);
    auto mode = parse_legacy_signal(bits.data());
    if (!mode)
        return skip_reason::bad_header;
    header_format(1).encode(bits.data(), sent);
    signal.measure(sent, 1, meter);

    if (mode->mcs == 0) { // HT and VHT packets pose as 6 Mb/s; rotated symbols give them away
        const header_symbol first(radio, channel, noise, 1);
        const header_symbol second(radio, channel, noise, 2);
        const bool ht = first.rotated();
        if (ht || second.rotated()) {
            first.llrs(ht, llrs);
            second.llrs(true, llrs + header_tones);
            bits = decode(2, llrs);
        }
        if (ht) {
            if (const auto reason = parse_ht_signal(bits.data(), radio.antennas(), *mode))
                return *reason;
            header_format(2).encode(bits.data(), sent);
            first.measure(sent, {0, 1}, meter);
            second.measure(sent + header_tones, {0, 1}, meter);
        } else if (second.rotated()) {
            return signal_crc_holds(bits.data()) ? skip_reason::vht : skip_reason::bad_header;
        }
    }
    return announced_packet{radio, *mode, window, meter.variance()};
}

} // namespace gr::turbomimo::wifi
