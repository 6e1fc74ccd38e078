// SPDX-License-Identifier: GPL-3.0-or-later
#include "air/mixer.h"
#include "base/add_scaled.h"

namespace gr::turbomimo::air
{

mixer::mixer(const std::vector<std::shared_ptr<path>>& senders, std::shared_ptr<path> receiver)
    : d_receiver(std::move(receiver))
{
    for (const auto& way : senders) {
        queue& added = d_senders.emplace_back();
        added.way = way;
        added.samples.resize(way->rx);
    }
}

void mixer::set(size_t sender, size_t delay, float gain)
{
    d_senders.at(sender).wanted_delay = delay;
    d_senders.at(sender).gain = gain;
}

void mixer::send(size_t sender, const rows& sent)
{
    queue& line = d_senders[sender];
    const size_t delay = line.wanted_delay;
    const rows heard = line.way->receive(line.way->transmit(sent));
    for (size_t a = 0; a < line.samples.size(); ++a) {
        std::vector<cfloat>& samples = line.samples[a];
        samples.resize(samples.size() + delay - line.delay);
        samples.insert(samples.end(), heard[a], heard[a] + heard.count);
    }
    line.delay = delay;
}

rows mixer::receive(size_t count)
{
    const rows sum = d_sum.make(d_receiver->tx, count);
    std::fill_n(sum.data, sum.antennas * count, cfloat());
    for (queue& line : d_senders) {
        for (size_t a = 0; a < sum.antennas; ++a)
            add_scaled(line.samples[a].data() + line.head, line.gain, count, sum[a]);
        line.head += count;
        if (line.head < line.size()) // so that a long delay line moves seldom
            continue;
        for (std::vector<cfloat>& samples : line.samples)
            samples.erase(samples.begin(), samples.begin() + static_cast<ptrdiff_t>(line.head));
        line.head = 0;
    }
    return d_receiver->receive(sum);
}

void mixer::clear()
{
    for (queue& line : d_senders) {
        for (std::vector<cfloat>& samples : line.samples)
            samples.clear();
        line.head = line.delay = 0;
    }
}

} // namespace gr::turbomimo::air
