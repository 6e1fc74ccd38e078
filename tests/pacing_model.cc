// SPDX-License-Identifier: GPL-3.0-or-later
// Runs stream_pacer against a radio that reports nothing, in simulated time, for
// test_latency.py. Arguments: hours, the radio's drift in ppm, its driver's buffer and queue in
// samples, and the seconds for which the computer stalls, once a second in the second minute;
// and those for which the radio alone stands still, once.
#include "blocks/plumbing/stream_pacer.h"

#include <cstdio>
#include <string>
#include <vector>

int main(int count, char** words)
{
    if (count != 7)
        return 2;
    std::vector<double> given;
    for (int n = 1; n < count; ++n)
        given.push_back(std::stod(words[n]));
    constexpr double rate = 5e6, step = 0.002, packet = 20000;
    const double end = 3600 * given[0], radio_rate = rate * (1 + 1e-6 * given[1]);
    const double buffer = given[2], room = given[3], stall = given[4], hiccup = given[5];

    gr::turbomimo::stream_pacer pacer(0, rate, std::llround(buffer), 0);
    double unread = 0, partial = 0, queued = 0; // before the driver, in its buffer, behind that
    double signal_left = 0; // samples until the last packet's end is on the air
    double next_packet = 0, next_stall = 60, most_queued = 0, last_queued = 0;
    int64_t most_lead = 0, packets = 0, torn = 0, noticed = 0;
    for (double now = 0; now < end;) {
        noticed += pacer.look(now, std::llround(unread), now >= next_packet);
        const auto zeros = pacer.zeros_due();
        pacer.wrote_zeros(zeros);
        unread += static_cast<double>(zeros);
        const bool stalls = stall > 0 && now >= next_stall && now < 120;
        if ((now >= next_packet || stalls) && pacer.takes_packet()) {
            last_queued = unread + partial + queued;
            most_queued = std::max(most_queued, last_queued);
            pacer.wrote_signal(std::llround(packet));
            unread += packet;
            signal_left = unread + partial + queued;
            next_packet = now + 0.1;
            ++packets;
        }
        most_lead = std::max(most_lead, pacer.lead());

        // The sink's thread runs all through a step, unless the computer stalls.
        constexpr int parts = 4;
        for (int part = 0; part < parts; ++part) {
            const double taken =
                stalls ? 0 : std::min(unread, std::floor(room + buffer - queued - partial));
            unread -= taken;
            const double whole = buffer * std::floor((partial + taken) / buffer);
            partial += taken - whole;
            queued += whole;
            const double pace = now > 30 && now < 30 + hiccup ? 0 : radio_rate;
            const double wanted = pace * (stalls ? stall : step) / parts;
            const double sent = std::min(queued, wanted);
            queued -= sent;
            signal_left -= sent;
            if (sent < wanted && signal_left > 1) {
                ++torn;
                signal_left = 0;
            }
        }
        now += stalls ? stall : step;
        next_stall += stalls ? 1 : 0;
    }
    std::printf("%.0f %.0f %lld %lld %lld %lld %lld\n", most_queued, last_queued,
                static_cast<long long>(most_lead), static_cast<long long>(pacer.lead()),
                static_cast<long long>(packets), static_cast<long long>(torn),
                static_cast<long long>(noticed));
}
