// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/plumbing/counting_block.h"
#include "blocks/plumbing/protocol.h"

#include <cstdint>
#include <optional>
#include <vector>

namespace gr::turbomimo
{

/// A pass's LLRs, and what came with them.
struct whole_pass {
    pass_tag tag;
    std::vector<float> llrs = {};
    /// Those on its LLRs, with offsets of 0, and without "packet_len".
    std::vector<tag_t> stream_tags = {};
};

/// A block that cuts the LLRs on input 0 into passes. With no "pass" tag, each is a frame's
/// only pass, in the block's own format.
class pass_reader : public counting_block
{
public:
    bool stop() override;

protected:
    enum class source : uint8_t {
        detector, ///< a tag starts each pass, which has channel_bits()
        decoder,  ///< passes have coded_bits(), and a tag anywhere but at a start is astray
    };

    pass_reader(const frame_format& format, source from) : d_formats(format), d_from(from) {}

    /// Consumes all `count`.
    void read_passes(const float* in, int count);
    virtual void take_pass(whole_pass pass) = 0;
    void start_afresh() override;

    /// Lets a tagged-stream block after `port` see a whole packet of `items` at once.
    void make_room_for(int port, long items);

private:
    void take_tag(const tag_t& tag);
    void take_llrs(const float* in, size_t count);
    size_t length() const;
    void hand_over();
    void report_cut_off(const char* outcome);

    format_cache d_formats;
    const source d_from;
    std::optional<whole_pass> d_pass; ///< the one whose LLRs are coming in
    std::vector<tag_t> d_riding;
    bool d_tagged = false;
    int64_t d_untagged_frames = 0;

    counter& d_passes = add_counter("passes");
    counter& d_cut_off = add_counter("cut_off_passes");
    counter& d_stray = add_counter("stray_items");
    counter& d_bad_tags = add_counter("bad_tags");
};

} // namespace gr::turbomimo
