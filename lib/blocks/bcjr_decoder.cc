// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "base/simd.h"
#include "blocks/plumbing/frame_decoder.h"
#include "blocks/plumbing/outbox.h"
#include "blocks/plumbing/pdu_outlet.h"
#include "blocks/plumbing/recovery_sorter.h"
#include "blocks/plumbing/scheduling.h"
#include "blocks/plumbing/verdicts.h"
#include "link/deliveries.h"
#include <gnuradio/turbomimo/bcjr_decoder.h>
#include <gnuradio/turbomimo/ldpc_decoder.h>

namespace gr::turbomimo
{
namespace
{

/// Far above the detector's window. It only bounds what another sender of tags can cause.
constexpr size_t max_held_frames = 1024;
constexpr size_t burst_llrs = 32768;

/// Both decoders. They differ in their options alone, since a tag can bring any code.
class decoder_block : public bcjr_decoder, public ldpc_decoder, public pdu_outlet
{
public:
    decoder_block(const char* name, const frame_format& format, decoder_options options)
        : gr::block(name, io_signature::make(1, 1, sizeof(float)),
                    io_signature::make(0, 1, sizeof(uint8_t))),
          d_formats(format), d_decoder(options)
    {
        set_min_output_buffer(0, 1 << 17);
        dispatch_index(); // a wrong TURBOMIMO_ISA is reported now, not from the block's thread
        message_port_register_in(TURBOMIMO_KEY("rulings"));
        set_msg_handler(TURBOMIMO_KEY("rulings"),
                        [this](const pmt::pmt_t& m) { on_ruling(m); });
    }

    void share_cores(int threads) override { d_decoder.set_threads(std::max(1, threads / 2)); }

    bool start() override
    {
        stop_preempting();
        d_verdicts_wanted = !pmt::is_null(message_subscribers(TURBOMIMO_KEY("verdicts")));
        counting_block::start();
        if (!d_verdicts_wanted) // the edge may have been taken away under lock()
            d_sorter.flush();
        return true;
    }

    bool stop() override
    {
        if (input_ended()) {
            cut_off();
            drop_held("the flowgraph ended before their last pass");
            d_sorter.flush();
            publish();
        }
        return true;
    }

    void forecast(int, gr_vector_int& required) override { required[0] = d_outbox.empty(); }

    int advance(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                gr_vector_void_star& out) override
    {
        const bool held_back = readers_are_behind();
        if (held_back && d_outbox.empty()) {
            wait_for_news(1);
            return 0;
        }
        if (!held_back && d_outbox.items() < static_cast<size_t>(room))
            consume_each(take_input(static_cast<const float*>(in[0]), available[0]));
        return out.empty() ? 0 : d_outbox.send(*this, 0, out[0], room);
    }

private:
    bool reads_packed_tags() const override { return true; }

    void start_afresh() override
    {
        cut_off();
        drop_held("the flowgraph was restarted");
        if (const size_t lost = d_sorter.clear())
            report(d_dropped, "the flowgraph was restarted with packets that awaited a ruling",
                   static_cast<int64_t>(lost));
        if (!d_outbox.empty())
            report(d_dropped, "the flowgraph was restarted with bits still to send",
                   static_cast<int64_t>(d_outbox.frames()));
        d_outbox.clear();
        d_answers.clear();
        d_tagged = false;
        d_released = -1;
        d_deliveries = {};
        d_undelivered = {};
    }

    int take_input(const float* in, int count)
    {
        d_pdus_wanted = !pmt::is_null(message_subscribers(TURBOMIMO_KEY("pdus")));
        // A user's code may be slow, so a stop must not wait for all the input.
        if (!d_tagged && runs_users_code(d_formats.fallback().format))
            count = std::min(count, d_formats.fallback().format.channel_bits());
        const uint64_t first = nitems_read(0);
        int at = 0;
        for (const tag_t& tag : tags_ahead(count)) {
            if (tag.key != TURBOMIMO_KEY("pass"))
                continue;
            const int next = static_cast<int>(tag.offset - first);
            take_llrs(in + at, next - at);
            at = next;
            if (at > 0 && boost::this_thread::interruption_requested()) {
                count = at;
                break;
            }
            try {
                pass_tag pass(fields(tag.value), d_formats);
                cut_off();
                d_pass = std::move(pass);
                d_tagged = true;
            } catch (const std::invalid_argument& error) {
                report(d_bad_tags, concat("ignored a malformed 'pass' tag: ", error.what()));
            }
        }
        take_llrs(in + at, count - at);
        decode_batch();
        publish();
        return count;
    }

    void take_llrs(const float* in, size_t count)
    {
        while (count > 0) {
            if (!d_pass && d_tagged)
                return report(d_stray, "skipped LLRs that follow no valid 'pass' tag",
                              static_cast<int64_t>(count));
            if (!d_pass) {
                d_pass.emplace(d_formats.fallback());
                d_pass->frame = d_untagged_frames++;
            }
            const size_t whole = d_pass->format.format.channel_bits();
            const size_t taken = std::min(count, whole - d_llrs.size());
            if (taken < whole)
                d_llrs.insert(d_llrs.end(), in, in + taken);
            if (taken == whole || d_llrs.size() == whole) {
                add_pass(std::move(*d_pass), taken == whole ? in : d_llrs.data());
                if (d_decoder.full() || taken < whole)
                    decode_batch();
                d_pass.reset();
                d_llrs.clear();
                if (d_unpublished_llrs >= burst_llrs)
                    publish();
            }
            in += taken;
            count -= taken;
        }
    }

    void cut_off()
    {
        if (!d_pass)
            return;
        decode_batch();
        report(d_cut_off, concat("frame ", d_pass->frame, " was cut off after ", d_llrs.size(),
                                 " of ", d_pass->format.format.channel_bits(), " LLRs"));
        if (!d_pass->last)
            answer(*d_pass, nullptr);
        // An earlier pass, if there was one, stands as the frame's result.
        if (const auto held = d_held.find(d_pass->frame); held != d_held.end())
            held->second.final = true;
        else
            ++d_dropped;
        d_pass.reset();
        d_llrs.clear();
    }

    void answer(const pass_tag& pass, const pmt::pmt_t& priors, bool again = false)
    {
        d_answers.emplace_back(pass.frame, pass.pass, priors).again = again;
    }

    /// Messages go out in bursts, since each one that finds its reader asleep costs a system
    /// call.
    void publish()
    {
        send_feedback(d_answers);
        send_pdus(d_pdus);
        send_verdicts(d_verdicts);
        d_unpublished_llrs = 0;
    }

    void add_pass(pass_tag pass, const float* llrs)
    {
        if (d_decoder.holds(pass.frame))
            decode_batch();
        const auto held = d_held.find(pass.frame);
        const pass_tag* before = held == d_held.end() ? nullptr : &held->second.frame.tag;
        const bool again = before && before->trial && pass.pass == before->pass;
        const bool repeated =
            before && (held->second.final || (pass.pass <= before->pass && !again));
        if (repeated || (pass.pass > 1 && pass.frame <= d_released)) {
            report(d_stale, concat("ignored pass ", pass.pass, " of frame ", pass.frame,
                                   ", which is past it"));
            if (!pass.last)
                answer(pass, nullptr);
            return;
        }
        d_decoder.add(std::move(pass), llrs, before ? &held->second.frame : nullptr);
    }

    void decode_batch()
    {
        for (decoded_frame& frame : d_decoder.decode())
            finish_pass(frame);
    }

    void finish_pass(decoded_frame& frame)
    {
        d_passes += !frame.again;
        if (frame.error)
            report_once(d_code_errors, concat("a frame failed: ", frame.error->what()));
        if (!frame.tag.last)
            answer(frame.tag, frame.priors, frame.wants_more && frame.tag.trial);
        const bool final = !frame.wants_more;
        // A trial that checks took little time, and keeps nobody waiting.
        d_unpublished_llrs +=
            frame.format().channel_bits() / (final && frame.tag.trial ? 8 : 1);
        const int64_t number = frame.tag.frame;
        const int64_t oldest = frame.tag.oldest;
        frame.priors = nullptr;
        if (final && d_held.empty())
            return release(frame);
        d_held.insert_or_assign(number, held_frame{std::move(frame), final});

        // Frames that stop early wait here for the ones before them.
        for (auto next = d_held.begin(); next != d_held.end(); next = d_held.erase(next)) {
            if (!next->second.final && next->first >= oldest &&
                d_held.size() <= max_held_frames)
                break;
            release(next->second.frame);
        }
    }

    void release(decoded_frame& frame)
    {
        d_released = frame.tag.frame;
        if (!frame.progress.decided)
            return report(d_dropped, concat("dropped frame ", frame.tag.frame,
                                            ", whose last pass never came"));
        recovery_sorter::label label;
        try {
            if (d_verdicts_wanted)
                label = give_verdict(frame);
        } catch (const std::invalid_argument& error) {
            report(d_bad_tags, concat("gave a frame no verdict: ", error.what()));
        }
        d_sorter.add(frame, label,
                     (label.attempt || d_sorter.holding()) && behind_live_source());
    }

    /// Only a front end's attempts get one. A later copy of a known packet is subtracted too.
    recovery_sorter::label give_verdict(decoded_frame& frame)
    {
        const fields meta(frame.tag.meta);
        if (!d_sorter.holding() && !meta.has(TURBOMIMO_KEY("attempt")))
            return {};
        const recovery_sorter::label label(meta);
        if (const auto copy = label_in(meta, frame.format())) {
            recall(frame, *copy, d_deliveries);
            // That list has only some packets, so it cannot tell whose copy 0 is still to come.
            if (copy->is_repeat())
                recall(frame, *copy, d_undelivered);
            if (frame.progress.passed)
                d_undelivered.is_duplicate(*copy, frame.progress.contents);
        }
        if (label.attempt)
            d_verdicts.push_back(verdict_on(frame, *label.attempt));
        return label;
    }

    void on_ruling(const pmt::pmt_t& message)
    {
        try {
            if (d_verdicts_wanted)
                d_sorter.follow(ruling_in(fields(message)));
        } catch (const std::invalid_argument& error) {
            report(d_bad_tags, concat("ignored a malformed ruling: ", error.what()));
        }
        publish();
    }

    /// Once for each packet, in the order in which they leave.
    void deliver(decoded_frame& frame)
    {
        ++d_frames;
        const auto label = read_meta(frame);
        if (label && !is_news(frame, *label))
            return;
        d_failures += frame.failed();
        if (d_pdus_wanted)
            frame.append_pdus(std::exchange(d_meta, {}), d_pdus);
        if (detail()->noutputs() == 0)
            return;
        const long length = frame.format().info_bits();
        if (!d_length || pmt::to_long(d_length) != length)
            d_length = pmt::from_long(length);
        d_outbox.push(frame.progress.take_info(frame.format()),
                      {make_tag(TURBOMIMO_KEY("packet_len"), d_length)});
    }

    /// Into d_meta, if anything needs it.
    std::optional<copy_label> read_meta(const decoded_frame& frame)
    {
        if (!d_pdus_wanted && frame.format().check() != frame_check::link)
            return std::nullopt;
        try {
            d_meta = fields(frame.tag.meta);
            return label_in(d_meta, frame.format());
        } catch (const std::invalid_argument& error) {
            report(d_bad_tags, concat("ignored a malformed 'meta': ", error.what()));
            d_meta = {};
            return std::nullopt;
        }
    }

    /// Gives a copy that has failed the bits of its packet, if that has been delivered.
    void recall(decoded_frame& frame, const copy_label& label, link::deliveries& known)
    {
        try {
            if (!frame.progress.passed && !frame.llrs.empty())
                known.recall(label, frame.format(), frame.llrs.data(), frame.progress);
        } catch (const code_error& error) {
            report_once(d_code_errors, concat("a frame failed: ", error.what()));
        }
    }

    /// Whether a link's packet is to be delivered, or only counted.
    bool is_news(decoded_frame& frame, const copy_label& label)
    {
        recall(frame, label, d_deliveries);
        const bool combined = d_meta.number(TURBOMIMO_KEY("copies")) > 1;
        if (!frame.progress.passed) // the front end has counted a weak one as skipped
            return combined || !label.weak;
        const bool duplicate = d_deliveries.is_duplicate(label, frame.progress.contents);
        d_duplicates += duplicate;
        d_combined += combined && !duplicate;
        return !duplicate;
    }

    void drop_held(const char* why)
    {
        if (!d_held.empty())
            report(d_dropped, concat("dropped frames: ", why),
                   static_cast<int64_t>(d_held.size()));
        d_held.clear();
    }

    struct held_frame {
        decoded_frame frame;
        bool final;
    };

    format_cache d_formats;
    fields d_meta;
    frame_decoder d_decoder;
    std::optional<pass_tag> d_pass; ///< the one whose LLRs are coming in
    std::vector<float> d_llrs;
    pmt::pmt_t d_length;
    bool d_pdus_wanted = false, d_verdicts_wanted = false;
    bool d_tagged = false;
    int64_t d_untagged_frames = 0;
    int64_t d_released = -1;
    std::map<int64_t, held_frame> d_held;
    link::deliveries d_deliveries;
    link::deliveries d_undelivered; ///< those that had checked when they went into the sorter
    outbox<uint8_t> d_outbox;
    std::vector<feedback_message> d_answers;
    std::vector<pmt::pmt_t> d_verdicts;
    std::vector<flat_pdu> d_pdus;
    recovery_sorter d_sorter{[this](decoded_frame& frame) { deliver(frame); }};
    size_t d_unpublished_llrs = 0;

    counter& d_frames = add_counter("frames");
    counter& d_passes = add_counter("passes");
    counter& d_failures = add_counter("crc_failures");
    counter& d_combined = add_counter("combined_packets");
    counter& d_duplicates = add_counter("duplicates");
    counter& d_dropped = add_counter("dropped_frames");
    counter& d_cut_off = add_counter("cut_off_frames");
    counter& d_stray = add_counter("stray_items");
    counter& d_bad_tags = add_counter("bad_tags");
    counter& d_stale = add_counter("stale_tags");
    counter& d_code_errors = add_counter("code_errors");
};

} // namespace

bcjr_decoder::sptr bcjr_decoder::make(const frame_format& format, bcjr_metric metric)
{
    return gnuradio::make_block_sptr<decoder_block>("bcjr_decoder", format,
                                                    decoder_options{metric});
}

ldpc_decoder::sptr ldpc_decoder::make(const frame_format& format, int sweeps,
                                      bcjr_metric metric)
{
    return gnuradio::make_block_sptr<decoder_block>("ldpc_decoder", format,
                                                    decoder_options{metric, sweeps});
}

} // namespace gr::turbomimo
