// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/copy_tag.h"

namespace gr::turbomimo
{

std::optional<copy_label> label_in(const fields& entries, const frame_format& format)
{
    if (format.check() != frame_check::link || !entries.has(TURBOMIMO_KEY("copy")))
        return std::nullopt;
    const auto number = [&](const pmt::pmt_t& key, std::optional<int64_t> fallback = {}) {
        return static_cast<int>(entries.integer(key, 0, INT32_MAX, fallback));
    };
    const auto position = [&](const pmt::pmt_t& key) {
        return entries.integer(key, 0, INT64_MAX / 2, 0);
    };
    return copy_label{
        number(TURBOMIMO_KEY("sequence")),         number(TURBOMIMO_KEY("format_index"), 0),
        number(TURBOMIMO_KEY("length")),           number(TURBOMIMO_KEY("copy")),
        position(TURBOMIMO_KEY("start")),          position(TURBOMIMO_KEY("samples")),
        entries.flag(TURBOMIMO_KEY("weak"), false)};
}

} // namespace gr::turbomimo
