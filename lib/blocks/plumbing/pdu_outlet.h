// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/plumbing/counting_block.h"
#include "blocks/plumbing/pdu_collector.h"
#include "blocks/plumbing/protocol.h"

#include <chrono>
#include <memory>
#include <vector>

namespace gr::turbomimo
{

/// A block with the output ports "pdus", "feedback" and "verdicts". GNU Radio's message queues
/// have no bound, so it watches those of its readers, and of theirs in turn. When one is full,
/// the block stops taking input, which holds a file back. Behind a live front end, that reader
/// loses PDUs, which are counted.
class pdu_outlet : public counting_block
{
public:
    /// Withholds PDUs whose "crc_ok" is false, and cuts `strip_bytes` off the end of the rest.
    void filter_pdus(bool drop_failed, size_t strip_bytes)
    {
        d_drop_failed = drop_failed;
        d_strip_bytes = strip_bytes;
    }

protected:
    pdu_outlet();

    /// While this is true, work should take no input, and call wait_for_news(1).
    bool readers_are_behind();

    bool behind_live_source()
    {
        find_readers();
        return d_behind_live_source;
    }

    /// Each publishes them, and empties the vector.
    void send_pdus(std::vector<flat_pdu>& pdus);
    void send_feedback(std::vector<feedback_message>& messages);
    void send_verdicts(std::vector<pmt::pmt_t>& messages);

private:
    struct queue {
        std::weak_ptr<gr::block> block;
        pmt::pmt_t port;
    };
    /// A subscriber's own queue, then those that it feeds.
    using reader = std::vector<queue>;

    void find_readers();
    size_t backlog(const reader& queues, bool count_ended) const;
    size_t limit() const;
    void filter(std::vector<flat_pdu>& pdus) const;
    void post_to_readers(const flat_pdu& pdu);

    std::vector<reader> d_readers;
    std::vector<std::weak_ptr<pdu_collector>> d_collectors; ///< the subscribers with no queue
    dictionary_series d_metadata, d_feedback;
    pmt::pmt_t d_subscribers;
    std::chrono::steady_clock::time_point d_found;
    bool d_behind_live_source = false;
    size_t d_pdu_bytes = 0; ///< of the largest lately
    std::atomic<bool> d_drop_failed{false};
    std::atomic<size_t> d_strip_bytes{0};
    counter& d_dropped_pdus = add_counter("dropped_pdus");
};

} // namespace gr::turbomimo
