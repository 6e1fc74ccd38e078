// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/pass_reader.h"
#include "base/require.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace gr::turbomimo
{

bool pass_reader::stop()
{
    if (d_pass && input_ended()) {
        report_cut_off("dropped");
        d_pass.reset();
    }
    return true;
}

void pass_reader::start_afresh()
{
    if (d_pass)
        report_cut_off("dropped");
    d_pass.reset();
    d_riding.clear();
    d_tagged = false;
}

void pass_reader::make_room_for(int port, long items)
{
    set_min_output_buffer(port, std::max(1L << 17, 2 * items));
}

void pass_reader::read_passes(const float* in, int count)
{
    const uint64_t first = nitems_read(0);
    int at = 0;
    for (const tag_t& tag : tags_ahead(count)) {
        const int next = static_cast<int>(tag.offset - first);
        take_llrs(in + at, next - at);
        at = next;
        take_tag(tag);
    }
    take_llrs(in + at, count - at);
    consume(0, count);
}

void pass_reader::take_tag(const tag_t& tag)
{
    tag_t moved = tag;
    moved.offset = 0;
    if (tag.key != TURBOMIMO_KEY("pass")) {
        if (tag.key != TURBOMIMO_KEY("packet_len") && d_riding.size() < fields::max_entries)
            d_riding.push_back(moved);
        return;
    }
    // A block with two inputs passes a tag on twice.
    if (d_pass && (d_from == source::decoder || d_pass->llrs.empty()))
        return;
    try {
        whole_pass next{pass_tag(fields(tag.value), d_formats)};
        if (d_pass) { // those who count LLRs further on must stay in step
            report_cut_off("filled with zeros");
            d_pass->llrs.resize(length());
            hand_over();
        }
        next.stream_tags.push_back(moved);
        d_pass = std::move(next);
        d_tagged = d_from == source::detector;
    } catch (const std::invalid_argument& error) {
        report(d_bad_tags, concat("ignored a malformed 'pass' tag: ", error.what()));
    }
}

void pass_reader::take_llrs(const float* in, size_t count)
{
    while (count > 0) {
        if (!d_pass && d_tagged) {
            d_riding.clear();
            return report(d_stray, "skipped LLRs that follow no valid 'pass' tag",
                          static_cast<int64_t>(count));
        }
        if (!d_pass) {
            d_pass = whole_pass{pass_tag(d_formats.fallback())};
            d_pass->tag.frame = d_untagged_frames++;
        }
        std::vector<float>& llrs = d_pass->llrs;
        const size_t taken = std::min(count, length() - llrs.size());
        llrs.insert(llrs.end(), in, in + taken);
        in += taken;
        count -= taken;
        if (llrs.size() == length())
            hand_over();
    }
}

size_t pass_reader::length() const
{
    const frame_format& format = d_pass.value().tag.format.format;
    return d_from == source::detector ? format.channel_bits() : format.coded_bits();
}

void pass_reader::hand_over()
{
    whole_pass pass = std::exchange(d_pass, std::nullopt).value();
    pass.stream_tags.insert(pass.stream_tags.end(), d_riding.begin(), d_riding.end());
    d_riding.clear();
    ++d_passes;
    take_pass(std::move(pass));
}

void pass_reader::report_cut_off(const char* outcome)
{
    report(d_cut_off, concat("a pass was cut off after ", d_pass.value().llrs.size(), " of ",
                             length(), " LLRs, and ", outcome));
}

} // namespace gr::turbomimo
