// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/verdicts.h"
#include "base/require.h"

namespace gr::turbomimo
{
namespace
{

pmt::pmt_t attempts_to_pmt(const std::vector<int64_t>& attempts)
{
    return pmt::init_s64vector(attempts.size(), attempts);
}

std::vector<int64_t> attempts_from(const pmt::pmt_t& value, const char* key)
{
    require(pmt::is_s64vector(value), "'", key, "' must have its attempts in an s64vector");
    return pmt::s64vector_elements(value);
}

} // namespace

pmt::pmt_t verdict_message(int64_t attempt, bool passed, int64_t intact, const pmt::pmt_t& bits)
{
    fields message;
    message.set(TURBOMIMO_KEY("attempt"), pmt::from_long(attempt))
        .set(TURBOMIMO_KEY("crc_ok"), pmt::from_bool(passed));
    if (intact > 0)
        message.set(TURBOMIMO_KEY("intact"), pmt::from_long(intact));
    if (bits)
        message.set(TURBOMIMO_KEY("bits"), bits);
    return message.to_pmt();
}

int64_t attempt_in(const fields& message)
{
    return message.integer(TURBOMIMO_KEY("attempt"), 0, INT64_MAX);
}

ofdm::verdict verdict_in(const fields& message)
{
    ofdm::verdict out{attempt_in(message),
                      message.flag(TURBOMIMO_KEY("crc_ok")),
                      message.integer(TURBOMIMO_KEY("intact"), 0, INT64_MAX, 0),
                      {}};
    if (const auto bits = message.find(TURBOMIMO_KEY("bits"))) {
        require(pmt::is_u8vector(*bits), "'bits' must be a u8vector");
        out.bits = pmt::u8vector_elements(*bits);
        uint8_t all = 0;
        for (const uint8_t bit : out.bits)
            all |= bit;
        require(all <= 1, "'bits' must be 0 or 1, one to a byte");
    }
    return out;
}

pmt::pmt_t ruling_message(const ofdm::ruling& ruling)
{
    const pmt::pmt_t packets = pmt::make_vector(ruling.packets.size(), pmt::PMT_NIL);
    for (size_t i = 0; i < ruling.packets.size(); ++i)
        pmt::vector_set(packets, i, attempts_to_pmt(ruling.packets[i]));
    fields message;
    message.set(TURBOMIMO_KEY("packets"), packets)
        .set(TURBOMIMO_KEY("dropped"), attempts_to_pmt(ruling.dropped));
    if (ruling.before < INT64_MAX)
        message.set(TURBOMIMO_KEY("before"), pmt::from_long(ruling.before));
    return message.to_pmt();
}

ofdm::ruling ruling_in(const fields& message)
{
    ofdm::ruling out;
    const pmt::pmt_t packets = message.get(TURBOMIMO_KEY("packets"));
    require(pmt::is_vector(packets), "'packets' must be a vector");
    for (size_t i = 0; i < pmt::length(packets); ++i)
        out.packets.push_back(attempts_from(pmt::vector_ref(packets, i), "packets"));
    out.dropped = attempts_from(message.get(TURBOMIMO_KEY("dropped")), "dropped");
    out.before = message.integer(TURBOMIMO_KEY("before"), INT64_MIN, INT64_MAX, INT64_MAX);
    return out;
}

} // namespace gr::turbomimo
