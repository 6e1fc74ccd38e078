// SPDX-License-Identifier: GPL-3.0-or-later
// Stock decoders drop or move tags, but give a fixed number of items for each pass. So the
// passes are read from the detector's own output, and the decoder's items are counted off.
#include "base/require.h"
#include "blocks/plumbing/counting_block.h"
#include "blocks/plumbing/outbox.h"
#include "blocks/plumbing/protocol.h"
#include "code/crc.h"
#include <gnuradio/turbomimo/llr_feedback.h>

#include <algorithm>
#include <chrono>
#include <deque>
#include <map>
#include <set>
#include <stdexcept>
#include <utility>
#include <vector>

namespace gr::turbomimo
{
namespace
{

class feedback_block : public llr_feedback, public counting_block
{
public:
    feedback_block(const frame_format& format, decoded_up_to decoded, double timeout)
        : gr::block("llr_feedback",
                    io_signature::makev(2, 3, {sizeof(float), sizeof(float), sizeof(uint8_t)}),
                    io_signature::make(0, 1, sizeof(uint8_t))),
          d_decoded(decoded), d_timeout(timeout), d_formats(format)
    {
        set_min_output_buffer(0, std::max(1L << 17, 2L * format.info_bits()));
        message_port_register_out(TURBOMIMO_KEY("feedback"));
    }

    bool check_topology(int inputs, int outputs) override
    {
        if (outputs > 0 && inputs <= bits_port)
            throw std::runtime_error("llr_feedback: its output needs the decoder's bits on "
                                     "input 2, to which nothing is connected");
        d_has_bits = inputs > bits_port;
        return counting_block::check_topology(inputs, outputs);
    }

    bool start() override
    {
        counting_block::start();
        if (!d_pending.empty())
            report(d_interruptions,
                   "unlock() may have emptied the decoder's buffers, which leaves it out of "
                   "step with the passes; use stop(), wait() and start()");
        d_last_news = clock::now();
        return true;
    }

    bool stop() override
    {
        if (!d_over && has_ended())
            flush();
        return true;
    }

    /// The inputs come and end at different times, so the block waits and ends by itself.
    void forecast(int, gr_vector_int& required) override
    {
        std::fill(required.begin(), required.end(), 0);
    }

    int advance(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                gr_vector_void_star& out) override
    {
        bool moved = false;
        if (d_outbox.empty() && !d_over) {
            moved = read_passes(available[passes_port]);
            moved |= fill(llrs_port, &pending_pass::llrs, in, available);
            if (d_has_bits)
                moved |= fill(bits_port, &pending_pass::bits, in, available);
            for (; !d_pending.empty() && d_pending.front().whole(); d_pending.pop_front())
                finish_pass(d_pending.front());
            consume_passes(available[passes_port]);
        }
        if (!moved && !d_over && has_ended())
            flush();
        const int produced = out.empty() ? 0 : d_outbox.send(*this, 0, out[0], room);
        if (moved || produced > 0) {
            d_last_news = clock::now();
            return produced;
        }
        if (d_over || (!out.empty() && output_abandoned()))
            return WORK_DONE;
        if (clock::now() - d_last_news > d_timeout)
            stop_waiting();
        wait_for_news();
        return 0;
    }

private:
    using clock = std::chrono::steady_clock;
    static constexpr int llrs_port = 0;
    static constexpr int passes_port = 1;
    static constexpr int bits_port = 2;
    /// These two only bound what a miswired decoder or another sender of tags can cause.
    static constexpr size_t max_pending = 1 << 18;
    static constexpr size_t max_held = 1024;

    template <class T>
    struct share {
        size_t missing;
        std::vector<T> values = {};
    };

    /// A pass that is on its way through the decoder.
    struct pending_pass {
        pass_tag tag;
        share<float> llrs;
        share<uint8_t> bits;
        bool wants_answer;

        bool whole() const { return llrs.missing + bits.missing == 0; }
    };

    struct held_frame {
        std::vector<uint8_t> info;
        bool failed; ///< its CRC
        bool final;
    };

    /// Returns whether anything was new.
    bool read_passes(int& count)
    {
        if (d_pending.size() > max_pending)
            count = d_kept;
        const uint64_t first = nitems_read(passes_port);
        std::vector<tag_t> tags;
        get_tags_in_range(tags, passes_port, first + d_kept, first + count,
                          TURBOMIMO_KEY("pass"));
        std::stable_sort(tags.begin(), tags.end(),
                         [](const tag_t& a, const tag_t& b) { return a.offset < b.offset; });
        uint64_t free_from = 0; // only one pass starts on an item
        for (const tag_t& tag : tags)
            if (tag.offset >= free_from && expect(tag.value))
                free_from = tag.offset + 1;
        if (count > d_kept && !d_tagged)
            report(d_stray, "input 1 has no 'pass' tag; connect it straight to the detector",
                   count - d_kept);
        return count > d_kept;
    }

    /// With no output, a block is only called while it has input, and ends with the first input
    /// that does. So one item stays unread for as long as a pass is pending.
    void consume_passes(int count)
    {
        d_kept = count > 0 && !d_pending.empty();
        consume(passes_port, count - d_kept);
    }

    /// Returns whether the tag is valid.
    bool expect(const pmt::pmt_t& value)
    {
        try {
            const pass_tag tag(fields(value), d_formats);
            const frame_format& format = tag.format.format;
            d_pending.push_back({tag,
                                 {static_cast<size_t>(format.channel_bits())},
                                 {d_has_bits ? decoded_bits(format) * format.frames() : 0},
                                 !tag.last});
            d_tagged = true;
            return true;
        } catch (const std::invalid_argument& error) {
            report(d_bad_tags, concat("ignored a malformed 'pass' tag: ", error.what()));
            return false;
        }
    }

    /// Of each frame of a train.
    size_t decoded_bits(const frame_format& format) const
    {
        if (d_decoded == decoded_up_to::tail)
            return format.steps() / format.frames();
        return format.info_bits() / format.frames() + (can_check(format) ? crc_bits : 0);
    }

    bool can_check(const frame_format& format) const
    {
        return d_has_bits && format.crc() && d_decoded != decoded_up_to::info;
    }

    /// Deals an input's items out to the passes that lack them. Returns whether it took any.
    template <class T>
    bool fill(int port, share<T> pending_pass::*part, const gr_vector_const_void_star& in,
              const gr_vector_int& available)
    {
        const T* items = static_cast<const T*>(in[port]);
        const size_t count = available[port];
        size_t at = 0;
        for (auto pass = d_pending.begin(); pass != d_pending.end() && at < count; ++pass) {
            share<T>& to = (*pass).*part;
            const size_t taken = std::min(to.missing, count - at);
            to.values.insert(to.values.end(), items + at, items + at + taken);
            to.missing -= taken;
            at += taken;
        }
        consume(port, static_cast<int>(at));
        return at > 0;
    }

    void finish_pass(pending_pass& pass)
    {
        ++d_passes;
        const pass_tag& tag = pass.tag;
        const auto held = d_held.find(tag.frame);
        // A pass that came late can have ended a frame that the detector went on with.
        bool done = held == d_held.end() ? tag.frame <= d_released : held->second.final;
        if (!done) {
            held_frame frame = judge(pass);
            done = frame.final;
            d_held.insert_or_assign(tag.frame, std::move(frame));
        }
        if (pass.wants_answer)
            answer(pass, done);
        release(tag.oldest);
    }

    held_frame judge(pending_pass& pass) const
    {
        const frame_format& format = pass.tag.format.format;
        std::vector<uint8_t>& bits = pass.bits.values;
        for (uint8_t& bit : bits)
            bit &= 1;
        const size_t info_bits = format.info_bits() / format.frames();
        const bool checked = can_check(format);
        held_frame frame{{}, false, false};
        for (size_t at = 0; at < bits.size(); at += decoded_bits(format)) {
            frame.info.insert(frame.info.end(), &bits[at], &bits[at] + info_bits);
            frame.failed |=
                checked && crc32_of_bits(&bits[at], info_bits + crc_bits) != crc_residue;
        }
        frame.final = pass.tag.last || (checked && !frame.failed);
        return frame;
    }

    /// A pass whose LLRs are not all there gets priors of zero.
    void answer(pending_pass& pass, bool done)
    {
        feedback_message message(pass.tag.frame, pass.tag.pass, nullptr);
        message.again = pass.tag.trial && !done;
        if (!done && !message.again)
            message.priors =
                pass.llrs.missing == 0
                    ? pmt::init_f32vector(pass.llrs.values.size(), pass.llrs.values)
                    : pmt::make_f32vector(pass.tag.format.format.channel_bits(), 0);
        message_port_pub(TURBOMIMO_KEY("feedback"), d_messages.to_pmt(message.entries()));
        pass.wants_answer = false;
        ++d_answers;
    }

    /// Sends the frames that are final or before `oldest`, in order.
    void release(int64_t oldest)
    {
        for (auto next = d_held.begin(); next != d_held.end(); next = d_held.erase(next)) {
            held_frame& frame = next->second;
            if (!frame.final && next->first >= oldest && d_held.size() <= max_held)
                return;
            d_released = next->first;
            ++d_frames;
            d_failures += frame.failed;
            const pmt::pmt_t length = pmt::from_long(static_cast<long>(frame.info.size()));
            if (detail()->noutputs() > 0)
                d_outbox.push(std::move(frame.info),
                              {make_tag(TURBOMIMO_KEY("packet_len"), length)});
        }
    }

    /// The decoder waits for more input, and the detector for an answer before it gives any.
    void stop_waiting()
    {
        int64_t late = 0;
        for (pending_pass& pass : d_pending)
            if (pass.wants_answer) {
                answer(pass, false);
                ++late;
            }
        if (late > 0)
            report(d_late,
                   concat("the decoder gave nothing for ", d_timeout.count(),
                          " s, so passes were answered without it. It must give a whole pass "
                          "out for each one in; if it is only slow, raise the timeout"),
                   late);
        d_last_news = clock::now();
    }

    /// Whether no further pass can become whole.
    bool has_ended()
    {
        if (d_pending.empty())
            return input_ended(passes_port);
        const pending_pass& next = d_pending.front();
        return (next.llrs.missing > 0 && input_ended(llrs_port)) ||
               (next.bits.missing > 0 && input_ended(bits_port));
    }

    /// A frame whose final pass is stuck in the decoder gives the one before.
    void flush()
    {
        if (!d_pending.empty())
            report(d_cut_off, "the decoder's output ended before these passes were through",
                   static_cast<int64_t>(d_pending.size()));
        release(INT64_MAX);
        drop_frames("dropped frames of which no pass came through the decoder");
        d_over = true;
    }

    void drop_frames(const char* why)
    {
        std::set<int64_t> lost;
        for (const pending_pass& pass : d_pending)
            if (pass.tag.frame > d_released)
                lost.insert(pass.tag.frame);
        for (const auto& held : d_held)
            lost.insert(held.first);
        if (!lost.empty())
            report(d_dropped, why, static_cast<int64_t>(lost.size()));
        d_pending.clear();
        d_held.clear();
    }

    void start_afresh() override
    {
        drop_frames("the flowgraph was restarted with frames in flight");
        if (!d_outbox.empty())
            report(d_dropped, "the flowgraph was restarted with bits still to send",
                   static_cast<int64_t>(d_outbox.frames()));
        d_outbox.clear();
        d_released = -1;
        d_kept = 0;
        d_tagged = d_over = false;
    }

    const decoded_up_to d_decoded;
    const std::chrono::duration<double> d_timeout;
    bool d_has_bits = false;
    bool d_tagged = false;
    bool d_over = false; ///< only the outbox is left
    int d_kept = 0;      ///< items of input 1 that were read, but not consumed
    int64_t d_released = -1;
    clock::time_point d_last_news;
    format_cache d_formats;
    dictionary_series d_messages;
    std::deque<pending_pass> d_pending;
    std::map<int64_t, held_frame> d_held;
    outbox<uint8_t> d_outbox;

    counter& d_frames = add_counter("frames");
    counter& d_passes = add_counter("passes");
    counter& d_answers = add_counter("answers");
    counter& d_failures = add_counter("crc_failures");
    counter& d_late = add_counter("late_passes");
    counter& d_cut_off = add_counter("cut_off_passes");
    counter& d_dropped = add_counter("dropped_frames");
    counter& d_interruptions = add_counter("interruptions");
    counter& d_stray = add_counter("stray_items");
    counter& d_bad_tags = add_counter("bad_tags");
};

} // namespace

llr_feedback::sptr llr_feedback::make(const frame_format& format, decoded_up_to decoded,
                                      double timeout)
{
    require(timeout > 0, "timeout must be above 0 seconds, not ", timeout);
    return gnuradio::make_block_sptr<feedback_block>(format, decoded, timeout);
}

} // namespace gr::turbomimo
