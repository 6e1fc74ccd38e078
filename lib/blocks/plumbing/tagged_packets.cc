// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/tagged_packets.h"

#include <algorithm>

namespace gr::turbomimo
{

void tagged_packets::read(const uint8_t* bytes, size_t count, uint64_t first,
                          const std::vector<tag_t>& tags)
{
    size_t done = 0;
    for (auto tag = tags.begin(); tag != tags.end();) {
        const uint64_t offset = tag->offset;
        fields meta;
        for (; tag != tags.end() && tag->offset == offset; ++tag)
            if (tag->key && tag->value && pmt::is_symbol(tag->key))
                meta.set(tag->key, tag->value);
        if (!meta.find(d_key))
            continue;
        append(bytes + done, offset - first - done);
        done = offset - first;
        begin(std::move(meta));
    }
    append(bytes + done, count - done);
}

void tagged_packets::begin(fields meta)
{
    abandon();
    try {
        d_length = meta.integer(d_key, 1, max_length);
    } catch (const std::invalid_argument& error) {
        return d_owner.bad_tag(error.what());
    }
    meta.erase(d_key);
    d_meta = meta.to_pmt();
}

void tagged_packets::append(const uint8_t* bytes, size_t count)
{
    const size_t taken = std::min(count, d_length - d_bytes.size());
    d_bytes.insert(d_bytes.end(), bytes, bytes + taken);
    if (d_bytes.size() == d_length)
        finish();
    if (taken < count)
        d_owner.stray_bytes(static_cast<int64_t>(count - taken));
}

void tagged_packets::finish()
{
    if (!d_bytes.empty())
        d_owner.packet(pmt::cons(d_meta, pmt::init_u8vector(d_bytes.size(), d_bytes)));
    d_bytes.clear();
    d_length = 0;
}

void tagged_packets::abandon()
{
    if (!d_bytes.empty())
        d_owner.cut_short();
    d_bytes.clear();
    d_length = 0;
}

} // namespace gr::turbomimo
