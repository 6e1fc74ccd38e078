// SPDX-License-Identifier: GPL-3.0-or-later
// The air that practice radios share, in real time.
#pragma once

#include "arguments.h"
#include "follower.h"
#include "propagation.h"

#include <utility>

namespace practice_radio
{

inline float clipped(float part)
{
    return std::isnan(part) ? 0 : std::clamp(part, -1.0F, 1.0F);
}

class shared_air_out : public air_out
{
public:
    explicit shared_air_out(const arguments& args)
        : d_room(args.room), d_vanishes(args.vanish), d_random(args.seed)
    {
        for (const auto& s : d_room.seats)
            if (d_seat == nullptr && s->take())
                d_seat = s.get();
        if (d_seat == nullptr)
            throw std::runtime_error(
                "four practice radios are sending already; name another room");
        d_notice.serial = std::llround(1e9 * host_time());
        d_notice.program = this_program();
    }

    void write(const moment& when, const chains& sent, const tuning& tuned,
               bool ends_burst) override
    {
        d_notice.chains = static_cast<int64_t>(sent.size());
        const auto count = static_cast<int64_t>(sent[0].size());
        const auto silent = [&](int64_t n) {
            return std::all_of(sent.begin(), sent.end(),
                               [n](const auto& chain) { return chain[n] == sample(); });
        };
        for (int64_t first = 0; first < count;) {
            if (silent(first)) {
                first += all_zero(sent, first) ? stride : 1;
                continue;
            }
            int64_t last = std::min(count, first + piece::most_samples);
            if (d_vanishes.p() > 0) // a piece must not reach into the next packet
                for (int64_t n = first, zeros = 0; n < last; ++n)
                    if ((zeros = silent(n) ? zeros + 1 : 0) == longest_pause)
                        last = n;
            while (silent(last - 1))
                --last;
            if (when.position + first - d_signal_end >= longest_pause)
                d_vanishing = d_vanishes(d_random);
            d_signal_end = when.position + last;
            if (!d_vanishing)
                append(when.position + first, sent, first, last - first, tuned);
            first = last;
        }
        d_notice.horizon = when.position + count;
        d_notice.in_signal = !ends_burst && d_notice.horizon - d_piece.end() < longest_pause;
        d_notice.origin = when.origin;
        d_notice.rate = when.rate;
        d_notice.frequency = tuned.frequency;
        post();
    }

    void close_at(int64_t position) override
    {
        d_notice.end = position;
        d_notice.in_signal = 0;
        post();
    }

private:
    /// Fewer zeros than this may be part of a signal.
    static constexpr int64_t longest_pause = 32;

    static constexpr int64_t stride = 128;

    /// For `stride` samples, far faster than one by one.
    static bool all_zero(const chains& sent, int64_t first)
    {
        static const std::array<char, stride * sizeof(sample)> zeros{};
        return std::all_of(sent.begin(), sent.end(), [&](const auto& chain) {
            return first + stride <= static_cast<int64_t>(chain.size()) &&
                   std::memcmp(reinterpret_cast<const char*>(&chain[first]), zeros.data(),
                               zeros.size()) == 0;
        });
    }

    void append(int64_t position, const chains& sent, int64_t first, int64_t count,
                const tuning& tuned)
    {
        d_piece.position = position;
        d_piece.count = count;
        for (size_t chain = 0; chain < sent.size(); ++chain) {
            d_piece.amplitudes[chain] = tuned.port_gain * amplitude_of(tuned.gains[chain]);
            const auto* from = reinterpret_cast<const float*>(&sent[chain][first]);
            std::transform(
                from, from + 2 * count, &d_piece.parts[2 * chain * piece::most_samples],
                [](float x) { return static_cast<int16_t>(piece::full_scale * clipped(x)); });
        }
        d_seat->append(d_notice, d_piece);
    }

    void post()
    {
        d_notice.touched = host_time();
        d_seat->post(d_notice);
    }

    room d_room;
    const seat* d_seat = nullptr;
    notice d_notice;
    piece d_piece;
    std::bernoulli_distribution d_vanishes;
    std::mt19937 d_random;
    int64_t d_signal_end = -longest_pause;
    bool d_vanishing = false; ///< the packet that is being sent
};

class shared_air_in : public air_in
{
public:
    explicit shared_air_in(const arguments& args)
        : d_room(args.room), d_steady_loss(args.loss), d_fade(args.fade),
          d_fade_every(args.fade_every)
    {
        for (const auto& s : d_room.seats) {
            const auto seed = args.seed * 4 + static_cast<unsigned>(d_senders.size());
            d_senders.push_back({follower(*s), paths(args.cables, seed), resampler(1), 0});
        }
    }

    void read(const moment& when, sample* const* buffers, size_t count,
              const tuning& tuned) override
    {
        const size_t channels = tuned.gains.size();
        for (size_t r = 0; r < channels; ++r)
            d_noise.fill(buffers[r], count,
                         std::hypot(amplitude_of(thermal_noise + tuned.gains[r]),
                                    amplitude_of(converter_noise)));
        const double time = when.origin + static_cast<double>(when.position) / when.rate;
        // Half of each period is clear, and the other half dips and comes back.
        const double dip =
            std::max(0.0, -std::sin(2 * pi * (time - when.origin) / d_fade_every));
        d_loss = d_steady_loss + d_fade * dip * dip;
        const int64_t lost = when.position - std::exchange(d_position, when.position + count);
        for (sender& s : d_senders)
            if (s.stream.tune_in(time, tuned.frequency, when.rate / 2))
                add(s, when.rate, lost, buffers, count, tuned);
        for (size_t r = 0; r < channels; ++r) {
            auto* parts = reinterpret_cast<float*>(buffers[r]);
            for (size_t n = 0; n < 2 * count; ++n)
                parts[n] = std::min(1.0F, std::max(-1.0F, parts[n] + dc_offset));
        }
    }

private:
    /// In dB of full scale. The first is at the middle gain, and leaves room for an SNR of 40
    /// dB before OFDM's peaks clip. The second is that of a converter with 11 good bits.
    static constexpr double thermal_noise = -50, converter_noise = -68;
    /// Makes `tx`'s default level of 0.15, at the lowest gain, arrive 10 dB above the noise.
    static constexpr double path_gain = thermal_noise + 10 + 16.5;
    /// No two crystals agree.
    static constexpr double carrier_error = 1e-6;
    static constexpr float dc_offset = 0.001F;

    struct sender {
        follower stream;
        paths channel;
        resampler to_our_rate;
        double phase; ///< of its carrier against ours
    };

    void add(sender& s, double rate, int64_t lost, sample* const* buffers, size_t count,
             const tuning& tuned)
    {
        const double step = s.stream.sender().rate / rate;
        if (step != s.to_our_rate.step())
            s.to_our_rate = resampler(step);
        const double echoes = (paths::taps - 1) * step;
        const int64_t margin = 2 * s.to_our_rate.reach() + std::llround(echoes);
        for (; lost > 0; lost -= 65536)
            s.stream.take(static_cast<double>(std::min<int64_t>(lost, 65536)) * step, margin,
                          d_sent);
        const double offset =
            s.stream.sender().frequency * (1 + carrier_error) - tuned.frequency;
        const double radians = 2 * pi * offset / rate;
        const double phase = s.phase;
        s.phase = std::fmod(phase + radians * static_cast<double>(count), 2 * pi);
        const auto start = s.stream.take(static_cast<double>(count) * step, margin, d_sent);
        if (!start)
            return;

        d_resampled.resize(d_sent.size());
        for (size_t t = 0; t < d_sent.size(); ++t) {
            d_resampled[t].resize(count + paths::taps - 1);
            s.to_our_rate.apply(d_sent[t], *start - echoes, d_resampled[t]);
        }
        d_carrier.resize(count);
        const std::complex<double> rotation = std::polar(1.0, radians);
        std::complex<double> carrier = std::polar(1.0, phase);
        for (sample& x : d_carrier)
            x = sample(std::exchange(carrier, carrier * rotation));
        d_arrived.resize(count);
        for (size_t r = 0; r < tuned.gains.size(); ++r) {
            const float gain =
                tuned.port_gain * amplitude_of(path_gain - d_loss + tuned.gains[r]);
            s.channel.apply(d_resampled, r, d_arrived);
            for (size_t n = 0; n < count; ++n)
                buffers[r][n] += gain * d_carrier[n] * d_arrived[n];
        }
    }

    room d_room;
    double d_steady_loss, d_fade, d_fade_every;
    double d_loss = 0; ///< dB, now
    int64_t d_position = 0;
    std::vector<sender> d_senders;
    noise_source d_noise;
    chains d_sent, d_resampled;
    std::vector<sample> d_carrier, d_arrived;
};

} // namespace practice_radio
