// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/packet_finder.h"
#include "base/require.h"

namespace gr::turbomimo::wifi
{
namespace
{

int64_t end_of(const announced_packet& packet)
{
    return packet.radio.start + packet.mode.samples();
}

int checked_antennas(int antennas)
{
    require_range("antennas", antennas, 1, max_chains);
    return antennas;
}

} // namespace

packet_finder::packet_finder(int antennas, packet_handler on_packet, skip_handler on_skip)
    : d_history(checked_antennas(antennas)), d_on_packet(std::move(on_packet)),
      d_on_skip(std::move(on_skip))
{
    fft<fft_size>::instance();
    fft<4 * fft_size>::instance();
}

void packet_finder::examine(int64_t hit)
{
    // An HT packet's second short training field is a hit too, but no alarm.
    const bool in_ht_training = std::abs(hit - d_last_start - ht_short_training_start) < 160;
    const auto radio = synchronise(d_history, hit, in_ht_training);
    if (!radio) {
        if (!in_ht_training && std::abs(hit - d_last_start) >= 160)
            d_on_skip(skip_reason::false_alarm);
        return;
    }
    if (std::abs(radio->start - d_last_start) < 2 * long_guard) // the same preamble again
        return;
    const auto result = read_headers(*radio);
    if (const auto* packet = std::get_if<announced_packet>(&result))
        d_waiting.push_back(*packet);
    else
        d_on_skip(std::get<skip_reason>(result));
    d_last_start = radio->start;
}

void packet_finder::scan(int64_t limit)
{
    while (const auto hit = d_scanner.next(d_history, limit))
        examine(*hit);
}

int64_t packet_finder::push(const cfloat* const* samples, size_t count)
{
    const int64_t bad = d_history.append(samples, count);
    scan(d_history.end() - look_ahead);
    for (; !d_waiting.empty() && end_of(d_waiting.front()) + overrun <= d_history.end();
         d_waiting.pop_front())
        d_on_packet(d_waiting.front());
    const int64_t needed = d_scanner.position() - look_back;
    d_history.forget_before(d_waiting.empty()
                                ? needed
                                : std::min(needed, d_waiting.front().radio.start - look_back));
    return bad;
}

void packet_finder::flush()
{
    const int64_t end = d_history.end();
    const std::vector<cfloat> silence(look_ahead);
    const per_antenna<const cfloat*> zeros = {silence.data(), silence.data(), silence.data(),
                                              silence.data()};
    d_history.append(zeros.data(), silence.size());
    scan(end);
    for (; !d_waiting.empty(); d_waiting.pop_front()) {
        if (end_of(d_waiting.front()) <= end + 2 * long_guard)
            d_on_packet(d_waiting.front());
        else
            d_on_skip(skip_reason::cut_off);
    }
}

} // namespace gr::turbomimo::wifi
