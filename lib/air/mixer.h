// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "air/path.h"

#include <atomic>
#include <deque>
#include <memory>

namespace gr::turbomimo::air
{

/// Adds up several senders' paths, and takes the sum through the receiver's. Their clocks
/// differ, so each has a queue, which is its delay line too. One thread runs it, and any may
/// call set().
class mixer
{
public:
    mixer(const std::vector<std::shared_ptr<path>>& senders, std::shared_ptr<path> receiver);

    /// `delay` is in samples, and `gain` an amplitude.
    void set(size_t sender, size_t delay, float gain);

    size_t senders() const { return d_senders.size(); }
    path& sender(size_t index) { return *d_senders[index].way; }
    const path& receiver() const { return *d_receiver; }

    /// It changes `sent`.
    void send(size_t sender, const rows& sent);
    /// All of a sender's samples that have not been received.
    size_t queued(size_t sender) const { return d_senders[sender].size(); }
    /// Those of them that have waited out its delay.
    size_t ready(size_t sender) const { return queued(sender) - d_senders[sender].delay; }
    /// Every sender must have `count` ready. The result lasts until the next call.
    rows receive(size_t count);
    /// Forgets what is queued.
    void clear();

private:
    struct queue {
        size_t size() const { return samples[0].size() - head; }

        std::shared_ptr<path> way;
        std::vector<std::vector<cfloat>> samples; ///< by receive antenna
        size_t head = 0, delay = 0;
        std::atomic<size_t> wanted_delay{0};
        std::atomic<float> gain{1};
    };

    std::deque<queue> d_senders;
    std::shared_ptr<path> d_receiver;
    row_store d_sum;
};

} // namespace gr::turbomimo::air
