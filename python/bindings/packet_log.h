// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "bindings.h"
#include "blocks/plumbing/fields.h"

#include <gnuradio/block.h>
#include <gnuradio/io_signature.h>

#include <atomic>
#include <mutex>

namespace gr::turbomimo
{

/// Collects PDUs for the command line. Converting them through the pmt module's Python calls
/// would take longer than receiving them does.
class packet_log : public gr::block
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

    /// The sender's "done" can overtake its last PDUs.
    bool stop() override
    {
        while (const pmt::pmt_t pdu = delete_head_nowait(TURBOMIMO_KEY("pdus")))
            keep(pdu);
        return true;
    }

    /// The PDUs since the last call, each a dict of its metadata with the bytes as "data" and
    /// its arrival on time.monotonic's clock as "arrived". One with no bytes always has its
    /// arrays.
    py::list drain(bool with_arrays)
    {
        std::vector<std::pair<pmt::pmt_t, double>> pdus;
        {
            const std::lock_guard lock(d_mutex);
            pdus.swap(d_pdus);
        }
        py::list out;
        fields meta;
        std::map<pmt::pmt_t, py::str> names;
        for (const auto& [pdu, arrived] : pdus) {
            py::dict record;
            meta.read(pmt::car(pdu));
            for (const auto& [key, value] : meta.entries())
                if (with_arrays || !value->is_c32vector() || pmt::length(pmt::cdr(pdu)) == 0)
                    record[name_of(key, names)] = to_python(value);
            size_t size = 0;
            const uint8_t* data = pmt::u8vector_elements(pmt::cdr(pdu), size);
            record["data"] = py::bytes(reinterpret_cast<const char*>(data), size);
            record["arrived"] = arrived;
            out.append(record);
        }
        return out;
    }

    int64_t dropped() const { return d_dropped; }

private:
    void keep(const pmt::pmt_t& pdu)
    {
        const std::chrono::duration<double> now =
            std::chrono::steady_clock::now().time_since_epoch();
        const std::lock_guard lock(d_mutex);
        if (d_pdus.size() < d_limit)
            d_pdus.emplace_back(pdu, now.count());
        else
            ++d_dropped;
    }

    static const py::str& name_of(const pmt::pmt_t& key, std::map<pmt::pmt_t, py::str>& known)
    {
        const auto found = known.find(key);
        return (found != known.end() ? found
                                     : known.emplace(key, pmt::symbol_to_string(key)).first)
            ->second;
    }

    static py::object to_python(const pmt::pmt_t& value)
    {
        if (value->is_integer())
            return py::int_(pmt::to_long(value));
        if (value->is_real())
            return py::float_(pmt::to_double(value));
        if (value->is_bool())
            return py::bool_(pmt::to_bool(value));
        if (value->is_tuple() && pmt::length(value) == 2 &&
            pmt::is_uint64(pmt::tuple_ref(value, 0))) // a time
            return py::float_(static_cast<double>(pmt::to_uint64(pmt::tuple_ref(value, 0))) +
                              pmt::to_double(pmt::tuple_ref(value, 1)));
        if (value->is_s32vector())
            return py::cast(pmt::s32vector_elements(value));
        if (value->is_f64vector())
            return py::cast(pmt::f64vector_elements(value));
        if (value->is_symbol())
            return py::str(pmt::symbol_to_string(value));
        if (!value->is_c32vector())
            return py::cast(value);
        size_t size = 0;
        const gr_complex* first = pmt::c32vector_elements(value, size);
        return array<gr_complex>(static_cast<py::ssize_t>(size), first);
    }

    const size_t d_limit;
    std::atomic<int64_t> d_dropped{0};
    std::mutex d_mutex;
    std::vector<std::pair<pmt::pmt_t, double>> d_pdus;
};

} // namespace gr::turbomimo
