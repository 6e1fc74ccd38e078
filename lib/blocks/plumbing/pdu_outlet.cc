// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/pdu_outlet.h"
#include "blocks/plumbing/burst_front_end.h"
#include "blocks/plumbing/neighbours.h"

#include <gnuradio/block_registry.h>
#include <gnuradio/turbomimo/sphere_detector.h>

#include <set>

namespace gr::turbomimo
{
namespace
{

/// What may wait for one reader. GNU Radio itself discards a polled port's messages past 8,192.
constexpr size_t max_waiting_pdus = 4096;
constexpr size_t max_waiting_bytes = 16 << 20;
/// A source that can wait needs no reserve against a reader's pauses.
constexpr size_t max_waiting_unhurried = 512;

/// Calls `visit` with each block and port in a list of subscribers.
template <class Visit>
void for_each_subscriber(pmt::pmt_t list, const Visit& visit)
{
    for (; pmt::is_pair(list); list = pmt::cdr(list)) {
        const auto block = global_block_registry.block_lookup(pmt::caar(list));
        if (const auto reader = std::dynamic_pointer_cast<gr::block>(block))
            visit(reader, pmt::cdar(list));
    }
}

} // namespace

pdu_outlet::pdu_outlet()
{
    message_port_register_out(TURBOMIMO_KEY("verdicts"));
    message_port_register_out(TURBOMIMO_KEY("pdus"));
    message_port_register_out(TURBOMIMO_KEY("feedback"));
}

void pdu_outlet::find_readers()
{
    const pmt::pmt_t subscribers = message_subscribers(TURBOMIMO_KEY("pdus"));
    const auto now = std::chrono::steady_clock::now();
    if (subscribers == d_subscribers && now - d_found < std::chrono::milliseconds(250))
        return;
    d_subscribers = subscribers;
    d_found = now;

    d_readers.clear();
    d_collectors.clear();
    for_each_subscriber(subscribers, [this](const block_sptr& block, const pmt::pmt_t& port) {
        if (const auto collector = std::dynamic_pointer_cast<pdu_collector>(block))
            d_collectors.push_back(collector);
        else
            d_readers.push_back({{block, port}});
    });
    for (reader& queues : d_readers) {
        std::set<const gr::block*> seen = {this};
        for (size_t next = 0; next < queues.size(); ++next) {
            const block_sptr block = queues[next].block.lock();
            if (!block || !seen.insert(block.get()).second)
                continue;
            const pmt::pmt_t ports = block->message_ports_out();
            for (size_t i = 0; i < pmt::length(ports); ++i)
                for_each_subscriber(block->message_subscribers(pmt::vector_ref(ports, i)),
                                    [&](const block_sptr& after, const pmt::pmt_t& port) {
                                        queues.push_back({after, port});
                                    });
        }
    }

    const auto before = blocks_before(*this);
    d_behind_live_source =
        std::any_of(before.begin(), before.end(), [](const block_sptr& block) {
            const auto* front = dynamic_cast<const burst_front_end*>(block.get());
            return front && front->live();
        });
}

size_t pdu_outlet::backlog(const reader& queues, bool count_ended) const
{
    size_t longest = 0;
    for (const auto& [owner, port] : queues) {
        const block_sptr block = owner.lock();
        const auto running = block ? block->detail() : nullptr;
        // With no handler and no stream to fill, nothing will read the port.
        if (!running || (block->empty_handled_p(port) && running->noutputs() == 0))
            continue;
        // nmsgs() takes no lock, so one reading may catch the queue as it changes.
        if (count_ended || !running->done())
            longest = std::max(longest, std::min(block->nmsgs(port), block->nmsgs(port)));
    }
    return longest;
}

size_t pdu_outlet::limit() const
{
    return std::clamp<size_t>(max_waiting_bytes / (d_pdu_bytes + 1), 8,
                              d_behind_live_source ? max_waiting_pdus : max_waiting_unhurried);
}

bool pdu_outlet::readers_are_behind()
{
    find_readers();
    return !d_behind_live_source &&
           std::any_of(d_readers.begin(), d_readers.end(), [this](const reader& queues) {
               return backlog(queues, false) >= limit();
           });
}

void pdu_outlet::filter(std::vector<flat_pdu>& pdus) const
{
    const auto failed = [](const flat_pdu& pdu) {
        return pmt::is_false(pdu.meta.find(TURBOMIMO_KEY("crc_ok")).value_or(pmt::PMT_T));
    };
    if (d_drop_failed)
        pdus.erase(std::remove_if(pdus.begin(), pdus.end(), failed), pdus.end());
    for (auto& [meta, bytes] : pdus)
        bytes.resize(bytes.size() - std::min<size_t>(bytes.size(), d_strip_bytes));
}

void pdu_outlet::post_to_readers(const flat_pdu& pdu)
{
    const pmt::pmt_t message = pmt::cons(
        d_metadata.to_pmt(pdu.meta), pmt::init_u8vector(pdu.bytes.size(), pdu.bytes.data()));
    d_pdu_bytes = std::max(pdu.bytes.size(), d_pdu_bytes - d_pdu_bytes / 64);
    bool dropped = false;
    for (const reader& queues : d_readers) {
        const block_sptr block = queues[0].block.lock();
        // Waiting is no cure for a reader that has ended.
        const bool ended = block && block->detail() && block->detail()->done();
        if ((d_behind_live_source || ended) && backlog(queues, ended) >= limit())
            dropped = true;
        else if (block)
            block->post(queues[0].port, message);
    }
    if (dropped)
        report(d_dropped_pdus, "dropped a PDU: a block that reads them cannot keep up");
}

void pdu_outlet::send_pdus(std::vector<flat_pdu>& pdus)
{
    filter(pdus);
    if (pdus.empty())
        return;
    find_readers();
    if (!d_readers.empty())
        for (const flat_pdu& pdu : pdus)
            post_to_readers(pdu);
    for (const auto& each : d_collectors)
        if (const auto collector = each.lock())
            collector->collect(&each == &d_collectors.back() ? std::exchange(pdus, {}) : pdus);
    pdus.clear();
}

void pdu_outlet::send_feedback(std::vector<feedback_message>& messages)
{
    const auto send = [&](const block_sptr& block, const pmt::pmt_t& port) {
        if (dynamic_cast<sphere_detector*>(block.get()) && port == TURBOMIMO_KEY("feedback"))
            return block->post(port, std::make_shared<feedback_burst>(messages));
        for (const feedback_message& message : messages)
            block->post(port, d_feedback.to_pmt(message.entries()));
    };
    if (!messages.empty())
        for_each_subscriber(message_subscribers(TURBOMIMO_KEY("feedback")), send);
    messages.clear();
}

void pdu_outlet::send_verdicts(std::vector<pmt::pmt_t>& messages)
{
    for (const pmt::pmt_t& message : std::exchange(messages, {}))
        message_port_pub(TURBOMIMO_KEY("verdicts"), message);
}

} // namespace gr::turbomimo
