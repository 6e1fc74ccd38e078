// SPDX-License-Identifier: GPL-3.0-or-later
// A frame's format as it travels in tags.
#pragma once

#include "blocks/plumbing/fields.h"
#include <gnuradio/turbomimo/frame_format.h>

#include <deque>

namespace gr::turbomimo
{

/// A format with the dictionary that stands for it in tags.
struct tagged_format {
    explicit tagged_format(const frame_format& given);
    explicit tagged_format(const pmt::pmt_t& given);

    /// As frame_format::train. The dictionary shares its entries with this one's, which lets a
    /// format_cache share the tables too.
    tagged_format train(int frames, frame_check check) const;

    frame_format format;
    pmt::pmt_t dictionary;

private:
    friend class format_cache;
    tagged_format(frame_format parsed, pmt::pmt_t entries);

    /// The dictionary without the entries at its head in which trains differ.
    pmt::pmt_t d_body;
};

pmt::pmt_t to_pmt(const frame_format::parameters& p);

/// Remembers the last few format dictionaries by identity, since senders reuse theirs.
class format_cache
{
public:
    explicit format_cache(const frame_format& fallback) : d_fallback(fallback) {}

    /// The format in a tag's entries, or the fallback if there is none.
    tagged_format of(const fields& tag);
    const tagged_format& fallback() const { return d_fallback; }

private:
    tagged_format d_fallback;
    std::deque<tagged_format> d_recent;
};

} // namespace gr::turbomimo
