// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/burst_finder.h"
#include "ofdm/demodulator.h"
#include "ofdm/synchronise.h"

namespace gr::turbomimo::ofdm
{
namespace
{

int64_t end_of(const burst_finder::announcement& packet)
{
    return packet.heard.radio.start + packet.samples;
}

} // namespace

burst_finder::burst_finder(const preamble& layout, int antennas, handlers waveform)
    : d_layout(layout), d_waveform(std::move(waveform)),
      d_history(antennas, layout.look_back() + 8 * layout.unit), d_scanner(layout),
      d_last_start(-layout.look_ahead() - layout.look_back())
{
}

void burst_finder::examine(int64_t hit)
{
    const auto near = [&](int position) {
        return std::abs(hit - d_last_start - position) < d_layout.short_samples();
    };
    const bool encore = d_layout.encore && near(d_layout.encore); // a hit too, but no alarm
    const auto radio = synchronise(d_layout, d_history, hit, encore);
    if (!radio) {
        if (!encore && !near(0))
            d_waveform.false_alarm();
        return;
    }
    if (std::abs(radio->start - d_last_start) < 2 * d_layout.unit) // the same preamble again
        return;
    if (auto packet = d_waveform.read_header(*radio))
        d_waiting.push_back(std::move(*packet));
    d_last_start = radio->start;
}

void burst_finder::scan(int64_t limit)
{
    for (const int64_t hit : d_scanner.scan(d_history, limit))
        examine(hit);
}

int64_t burst_finder::settled() const
{
    const int64_t next = d_scanner.position() - d_layout.lags() / 2;
    return d_waiting.empty() ? next : std::min(next, d_waiting.front().heard.radio.start);
}

int64_t burst_finder::push(const cfloat* const* samples, size_t count)
{
    const int64_t bad = d_history.append(samples, count);
    scan(d_history.end() - d_layout.look_ahead());
    for (; !d_waiting.empty(); d_waiting.pop_front()) {
        const announcement& packet = d_waiting.front();
        if (end_of(packet) + overrun(d_layout, packet.samples) > d_history.end())
            break;
        packet.complete(packet.heard);
    }
    d_history.forget_before(settled() - d_layout.look_back());
    return bad;
}

void burst_finder::flush()
{
    const int64_t end = d_history.end();
    const auto pad = [&](int64_t count) {
        const std::vector<cfloat> silence(count);
        per_antenna<const cfloat*> zeros;
        zeros.fill(silence.data());
        d_history.append(zeros.data(), silence.size());
    };
    pad(d_layout.look_ahead());
    scan(end);
    for (; !d_waiting.empty(); d_waiting.pop_front()) {
        const announcement& packet = d_waiting.front();
        const int64_t beyond = overrun(d_layout, packet.samples);
        if (end_of(packet) > end + beyond - d_layout.unit) {
            d_waveform.cut_off();
            continue;
        }
        pad(std::max<int64_t>(0, end_of(packet) + beyond - d_history.end()));
        packet.complete(packet.heard);
    }
}

} // namespace gr::turbomimo::ofdm
