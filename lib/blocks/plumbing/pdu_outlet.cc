// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/pdu_outlet.h"
#include "blocks/plumbing/burst_front_end.h"
#include "blocks/plumbing/neighbours.h"

#include <gnuradio/block_registry.h>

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
    for_each_subscriber(subscribers, [this](const block_sptr& block, const pmt::pmt_t& port) {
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

pmt::pmt_t pdu_outlet::filtered(const pmt::pmt_t& pdu) const
{
    if (d_drop_failed &&
        pmt::is_false(pmt::dict_ref(pmt::car(pdu), TURBOMIMO_KEY("crc_ok"), pmt::PMT_T)))
        return nullptr;
    if (d_strip_bytes == 0)
        return pdu;
    size_t size = 0;
    const uint8_t* bytes = pmt::u8vector_elements(pmt::cdr(pdu), size);
    size -= std::min<size_t>(size, d_strip_bytes);
    return pmt::cons(pmt::car(pdu), pmt::init_u8vector(size, bytes));
}

void pdu_outlet::send_all(const pmt::pmt_t& port, std::vector<pmt::pmt_t>& messages)
{
    if (messages.empty())
        return;
    for_each_subscriber(message_subscribers(port),
                        [&](const block_sptr& block, const pmt::pmt_t& own) {
                            for (const pmt::pmt_t& message : messages)
                                block->post(own, message);
                        });
    messages.clear();
}

void pdu_outlet::send_pdus(std::vector<pmt::pmt_t>& pdus)
{
    if (!pdus.empty())
        find_readers();
    for (const pmt::pmt_t& whole : pdus) {
        const pmt::pmt_t pdu = filtered(whole);
        if (!pdu)
            continue;
        d_pdu_bytes = std::max(pmt::length(pmt::cdr(pdu)), d_pdu_bytes - d_pdu_bytes / 64);
        bool dropped = false;
        for (const reader& queues : d_readers) {
            const block_sptr block = queues[0].block.lock();
            // Waiting is no cure for a reader that has ended.
            const bool ended = block && block->detail() && block->detail()->done();
            if ((d_behind_live_source || ended) && backlog(queues, ended) >= limit())
                dropped = true;
            else if (block)
                block->post(queues[0].port, pdu);
        }
        if (dropped)
            report(d_dropped_pdus, "dropped a PDU: a block that reads them cannot keep up");
    }
    pdus.clear();
}

} // namespace gr::turbomimo
