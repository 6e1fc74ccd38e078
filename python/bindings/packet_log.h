// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/plumbing/pdu_collector.h"
#include "blocks/plumbing/scheduling.h"
#include "record_maker.h"

#include <gnuradio/block.h>
#include <gnuradio/io_signature.h>

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <vector>

namespace gr::turbomimo
{

/// Collects PDUs for the command line. Converting them through the pmt module's Python calls
/// would take longer than receiving them does.
class packet_log : public gr::block, public pdu_collector
{
public:
    /// PDUs that find `limit` waiting are dropped.
    explicit packet_log(size_t limit)
        : gr::block("packet_log", io_signature::make(0, 0, 0), io_signature::make(0, 0, 0)),
          d_limit(limit)
    {
        message_port_register_in(TURBOMIMO_KEY("pdus"));
        set_msg_handler(TURBOMIMO_KEY("pdus"), [this](const pmt::pmt_t& pdu) { keep(pdu); });
    }

    bool start() override
    {
        stop_preempting();
        return true;
    }

    /// The sender's "done" can overtake its last PDUs.
    bool stop() override
    {
        while (const pmt::pmt_t pdu = delete_head_nowait(TURBOMIMO_KEY("pdus")))
            keep(pdu);
        return true;
    }

    void collect(std::vector<flat_pdu> pdus) override
    {
        const std::chrono::duration<double> now =
            std::chrono::steady_clock::now().time_since_epoch();
        const std::lock_guard lock(d_mutex);
        for (flat_pdu& pdu : pdus)
            if (d_pdus.size() < d_limit)
                d_pdus.emplace_back(std::move(pdu), now.count());
            else
                ++d_dropped;
    }

    /// The PDUs since the last call, each a dict of its metadata with the bytes as "data" and
    /// its arrival on time.monotonic's clock as "arrived". One with no bytes always has its
    /// arrays.
    py::list drain(bool with_arrays)
    {
        std::vector<std::pair<flat_pdu, double>> pdus;
        {
            const std::lock_guard lock(d_mutex);
            pdus.swap(d_pdus);
        }
        py::list out;
        record_maker records;
        for (const auto& [pdu, arrived] : pdus) {
            py::dict record = records.make(pdu.meta, with_arrays || pdu.bytes.empty());
            record[records.data] =
                py::bytes(reinterpret_cast<const char*>(pdu.bytes.data()), pdu.bytes.size());
            record[records.arrived] = arrived;
            out.append(record);
        }
        return out;
    }

    size_t waiting()
    {
        const std::lock_guard lock(d_mutex);
        return d_pdus.size();
    }

    int64_t dropped() const { return d_dropped; }

private:
    void keep(const pmt::pmt_t& pdu)
    {
        collect({{fields(pmt::car(pdu)), pmt::u8vector_elements(pmt::cdr(pdu))}});
    }

    const size_t d_limit;
    std::atomic<int64_t> d_dropped{0};
    std::mutex d_mutex;
    std::vector<std::pair<flat_pdu, double>> d_pdus;
};

} // namespace gr::turbomimo
