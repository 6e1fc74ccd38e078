// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "blocks/plumbing/counting_block.h"
#include "blocks/plumbing/frame_window.h"
#include "blocks/plumbing/interruption_watch.h"
#include "blocks/plumbing/outbox.h"
#include "blocks/plumbing/pass_runner.h"
#include "blocks/plumbing/scheduling.h"
#include "blocks/plumbing/vector_sampler.h"
#include <gnuradio/turbomimo/sphere_detector.h>

#include <chrono>

namespace gr::turbomimo
{
namespace
{

using stage = frame_in_flight::stage;
using clock = std::chrono::steady_clock;

/// Of batches in a call to work: enough to make a hop between threads cheap.
constexpr auto call_time = std::chrono::microseconds(400);
constexpr auto patience = std::chrono::seconds(10);
constexpr const char* unconnected =
    "sphere_detector: iterations is above 1, but nothing is connected to its 'feedback' port. "
    "Connect the decoder's 'feedback' port to it, or set iterations to 1.";

class detector_block : public sphere_detector, public counting_block
{
public:
    detector_block(const frame_format& format, int rx_antennas, int iterations,
                   const detector_options& options, int threads, bool adaptive,
                   std::optional<bool> shortcuts)
        : gr::block("sphere_detector",
                    io_signature::make(1, 1, static_cast<int>(sizeof(cfloat)) * rx_antennas),
                    io_signature::make(1, 1, sizeof(float))),
          d_rx(rx_antennas), d_max_nodes(options.max_nodes), d_adaptive(adaptive),
          d_iterations(iterations), d_llr_max(options.llr_max), d_formats(format),
          d_window(options, shortcuts, rx_antennas, thread_count(threads)), d_runner(threads)
    {
        set_min_output_buffer(0, (shortcuts.value_or(false) ? 1 << 19 : 1 << 17) *
                                     (d_runner.has_idle_cores() ? 2 : 1));
        message_port_register_in(TURBOMIMO_KEY("feedback"));
        set_msg_handler(TURBOMIMO_KEY("feedback"),
                        [this](const pmt::pmt_t& m) { on_feedback(m); });
        message_port_register_out(TURBOMIMO_KEY("vectors"));
        message_port_register_out(TURBOMIMO_KEY("symbols"));
        d_feedback_seen = false;
    }

    int iterations() const override { return d_iterations; }
    float llr_max() const override { return d_llr_max; }

    void set_iterations(int iterations) override
    {
        require_range("iterations", iterations, 1, max_iterations);
        require(iterations == 1 || !d_running || d_feedback_connected, unconnected);
        d_iterations = iterations;
    }

    void set_llr_max(float llr_max) override
    {
        require(llr_max >= 0, "llr_max must be 0 or more, not ", llr_max);
        d_llr_max = llr_max;
    }

    // A block cannot list who sends to it. But a flowgraph that starts asks this for each
    // message edge, and then calls check_topology on the thread of start(), which can take an
    // exception.
    bool has_msg_port(pmt::pmt_t port) override
    {
        if (port == TURBOMIMO_KEY("feedback"))
            d_feedback_seen = true;
        return gr::block::has_msg_port(port);
    }

    bool check_topology(int inputs, int outputs) override
    {
        d_feedback_connected = d_feedback_seen.exchange(false);
        if (d_iterations > 1 && !d_feedback_connected)
            throw std::runtime_error(unconnected);
        return counting_block::check_topology(inputs, outputs);
    }

    bool start() override
    {
        stop_preempting();
        d_running = true;
        d_unanswered = false;
        d_last_news = clock::now();
        return counting_block::start();
    }

    bool stop() override
    {
        d_running = false;
        if (input_ended())
            cut_off();
        return true;
    }

    /// Asking for input that has ended would shut the block down with feedback in flight.
    void forecast(int, gr_vector_int& required) override
    {
        required[0] = d_outbox.empty() && d_window.count(stage::queued) +
                                                  d_window.count(stage::ready) +
                                                  d_window.count(stage::waiting) ==
                                              0;
    }

    int advance(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                gr_vector_void_star& out) override
    {
        const int consumed = take_input(static_cast<const cfloat*>(in[0]), available[0]);
        consume_each(consumed);
        int produced = d_outbox.send(*this, 0, out[0], room);
        for (const auto until = clock::now() + call_time;
             produced < room && clock::now() < until;) {
            const frame_effort allowed = effort();
            d_window.admit(allowed);
            if (d_window.count(stage::ready) == 0)
                break;
            const auto written =
                run_passes(allowed, static_cast<float*>(out[0]), produced, room);
            if (!written)
                return produced;
            produced += *written;
            produced = d_outbox.send(*this, 0, out[0], room, produced);
        }
        if (produced > 0) {
            d_last_news = clock::now();
        } else if (consumed == 0) {
            if (output_abandoned())
                return WORK_DONE;
            wait_for_news();
            check_patience();
        }
        return produced;
    }

private:
    bool reads_packed_tags() const override { return true; }

    void start_afresh() override
    {
        if (const size_t lost = d_window.clear() + d_outbox.frames())
            report(d_dropped, "the flowgraph was restarted with frames in flight",
                   static_cast<int64_t>(lost));
        d_outbox.clear();
    }

    /// Returns how many items it took: fewer than `count` if the window is full.
    int take_input(const cfloat* in, int count)
    {
        const uint64_t first = nitems_read(0);
        // Copying tags is slow, so look no further than the window can take.
        count = static_cast<int>(std::min<size_t>(count, d_window.items_wanted()));
        const auto& tags = tags_ahead(count);
        int at = 0;
        for (auto tag = tags.begin(); at < count;) {
            const auto here = std::find_if(
                tag, tags.end(), [&](const tag_t& t) { return t.offset > first + at; });
            const auto start = std::find_if(
                tag, here, [](const tag_t& t) { return t.key == TURBOMIMO_KEY("frame"); });
            if (start != here) {
                cut_off();
                if (!d_window.has_room())
                    break;
                open_frame(start->value);
            }
            for (; tag != here; ++tag)
                if (tag != start)
                    ride_along(*tag);
            const int next = tag == tags.end() ? count : static_cast<int>(tag->offset - first);
            take_items(in + static_cast<size_t>(at) * d_rx, next - at);
            at = next;
        }
        return at;
    }

    void open_frame(const pmt::pmt_t& tag)
    {
        try {
            d_riding = fields(tag);
            frame_in_flight& frame = d_window.open(frame_tag(d_riding, d_rx, d_formats));
            d_backlog = frame.tag->backlog;
        } catch (const std::invalid_argument& error) {
            report(d_bad_tags,
                   concat("dropped a frame whose tag is malformed: ", error.what()));
            ++d_dropped;
        }
    }

    void ride_along(const tag_t& tag)
    {
        frame_in_flight* frame = d_window.arriving();
        if (tag.key == TURBOMIMO_KEY("frame"))
            report(d_bad_tags, "ignored a second 'frame' tag on one item");
        else if (frame && d_riding.entries().size() < fields::max_entries / 2)
            d_riding.set(tag.key, tag.value);
    }

    void take_items(const cfloat* in, size_t count)
    {
        if (frame_in_flight* frame = d_window.arriving()) {
            const size_t missing = (frame->y.size() - frame->received) / d_rx;
            const size_t taken = std::min(count, missing);
            std::copy_n(in, taken * d_rx, frame->y.data() + frame->received);
            frame->received += taken * d_rx;
            count -= taken;
            if (taken == missing) {
                frame->meta = std::exchange(d_riding, {}).packed();
                frame->state = stage::queued;
                ++d_frames;
                d_sampler.offer(*this, *frame->tag, frame->y.data(), frame->tag->rx);
            }
        }
        if (count > 0)
            report(d_stray, "skipped vectors that follow no valid 'frame' tag",
                   static_cast<int64_t>(count));
    }

    void cut_off()
    {
        if (frame_in_flight* frame = d_window.arriving()) {
            report(d_cut_off, concat("dropped frame ", frame->number, ", cut off after ",
                                     frame->received / frame->tag->rx, " of ",
                                     frame->format().vectors(), " vectors"));
            ++d_dropped;
            frame->state = stage::finished;
            d_window.retire();
        }
    }

    frame_effort effort() const
    {
        const bool answered = d_feedback_connected && !d_unanswered;
        return effort_for(
            d_adaptive ? d_backlog : 0,
            {d_llr_max, d_max_nodes, answered ? d_iterations.load() : 1, answered});
    }

    /// Writes to `out` from `used` on, and to the outbox what does not fit. Returns how many
    /// LLRs went to `out`, or nothing if the flowgraph is stopping.
    std::optional<int> run_passes(const frame_effort& allowed, float* out, int used, int room)
    {
        const auto frames =
            d_window.ready(d_runner.batch_vectors(d_window.ready_within(room - used)));
        d_symbols_wanted = !pmt::is_null(message_subscribers(TURBOMIMO_KEY("symbols")));
        std::vector<std::vector<float>> overflow; // of the last frames
        int written = 0;
        for (frame_in_flight* frame : frames) {
            const int count = frame->format().channel_bits();
            if (overflow.empty() && count <= room - used - written) {
                frame->llrs = out + used + written;
                written += count;
            } else {
                overflow.push_back(d_outbox.spare());
                overflow.back().resize(count);
                frame->llrs = overflow.back().data();
            }
            frame->wants_symbols = d_symbols_wanted || frame->tag->soft_symbols;
        }
        try {
            interruption_watch watch;
            d_runner.run(frames, allowed, poll_hook([&watch] { watch.check(); }));
        } catch (const interruption_watch::interrupted&) {
            for (frame_in_flight* frame : frames) // for unlock(), after which they go on
                frame->receiver.abandon();
            return std::nullopt;
        }

        const size_t in_place = frames.size() - overflow.size();
        for (size_t i = 0; i < frames.size(); ++i) {
            count_pass(*frames[i], allowed);
            d_pass_tags.assign({make_tag(TURBOMIMO_KEY("pass"), close_pass(*frames[i]))});
            if (!packs_tags()) // our decoders have no use for it
                d_pass_tags.push_back(
                    make_tag(TURBOMIMO_KEY("packet_len"), length_of(*frames[i])));
            if (i >= in_place) {
                d_outbox.push(std::move(overflow[i - in_place]), d_pass_tags);
                continue;
            }
            for (tag_t& tag : d_pass_tags) {
                tag.offset = nitems_written(0) + (frames[i]->llrs - out);
                add_item_tag(0, tag);
            }
        }
        d_window.retire();
        return written;
    }

    void count_pass(frame_in_flight& frame, const frame_effort& allowed)
    {
        const pass_report& made = frame.latest;
        if (std::exchange(frame.counted_pass, made.pass) !=
            made.pass) { // not again after a trial
            ++d_passes;
            d_reduced += allowed.reduced;
        }
        frame.tally += made.tally;
        d_nodes += made.tally.nodes;
        d_budget_hits += made.tally.budget_hits;
        d_failed_calls += made.tally.failed_calls;
        d_erasures += made.tally.erasures;
        d_trials += made.trial;
        d_reestimated += made.reestimated;
        d_fallbacks += made.fallback;
        d_joint += !frame.receiver.partners().empty();
        d_over_budget += made.over_budget;
    }

    const pmt::pmt_t& length_of(const frame_in_flight& frame)
    {
        const long length = frame.format().channel_bits();
        if (!d_length || pmt::to_long(d_length) != length)
            d_length = pmt::from_long(length);
        return d_length;
    }

    /// Returns the value of its tag.
    pmt::pmt_t close_pass(frame_in_flight& frame)
    {
        pass_tag tag(frame.tag->format);
        tag.frame = frame.number;
        tag.pass = frame.latest.pass;
        tag.trial = frame.latest.trial;
        tag.last = frame.latest.last;
        tag.oldest = d_window.oldest();
        tag.nodes = frame.tally.nodes;
        tag.budget_hits = frame.tally.budget_hits;
        tag.meta = frame.tag->soft_symbols ? meta_with_symbols(frame) : frame.meta;
        if (frame.latest.reestimated)
            tag.meta = with_findings(tag.meta, *frame.receiver.estimator());
        if (const auto others = static_cast<long>(frame.receiver.partners().size()))
            tag.meta = fields(tag.meta)
                           .set(TURBOMIMO_KEY("copies"), pmt::from_long(1 + others))
                           .packed();
        frame.state = stage::waiting;
        if (tag.last)
            finish(frame, false);
        return tag_value(tag.entries());
    }

    static pmt::pmt_t meta_with_symbols(const frame_in_flight& frame)
    {
        const size_t count = frame.symbol_mean.size();
        return fields(frame.meta)
            .set(TURBOMIMO_KEY("symbol_mean"), pmt::init_c32vector(count, frame.symbol_mean))
            .set(TURBOMIMO_KEY("symbol_var"), pmt::init_f32vector(count, frame.symbol_var))
            .packed();
    }

    /// Readies a waiting frame for its next pass, or after a trial, for the same one.
    void go_on(frame_in_flight& frame, const pmt::pmt_t& priors = nullptr)
    {
        frame.state = stage::queued;
        d_failed_trials += frame.latest.trial;
        if (!frame.latest.trial)
            frame.priors = priors;
        size_t size = 0;
        frame.receiver.answer(priors ? pmt::f32vector_elements(priors, size) : nullptr);
    }

    /// After a frame's last pass.
    void finish(frame_in_flight& frame, bool checked)
    {
        d_window.finish(frame, checked);
        if (!d_symbols_wanted || !frame.wants_symbols)
            return;
        const size_t count = frame.symbol_mean.size();
        fields meta;
        meta.set(TURBOMIMO_KEY("frame"), pmt::from_long(frame.number))
            .set(TURBOMIMO_KEY("streams"), pmt::from_long(frame.format().streams()))
            .set(TURBOMIMO_KEY("symbol_var"), pmt::init_f32vector(count, frame.symbol_var));
        message_port_pub(
            TURBOMIMO_KEY("symbols"),
            pmt::cons(meta.to_pmt(), pmt::init_c32vector(count, frame.symbol_mean)));
    }

    void on_feedback(const pmt::pmt_t& value)
    {
        try {
            if (const auto* burst = dynamic_cast<const feedback_burst*>(value.get()))
                for (const feedback_message& message : burst->messages)
                    follow(message);
            else
                follow(feedback_message(fields(value)));
        } catch (const std::invalid_argument& error) {
            report_malformed(error.what());
        }
        d_window.retire();
    }

    void report_malformed(const std::string& why)
    {
        report(d_bad_messages, "ignored malformed feedback: " + why);
    }

    void follow(const feedback_message& message)
    {
        d_unanswered = false;
        frame_in_flight* frame = d_window.find(message.frame);
        const pmt::pmt_t& priors = message.priors;
        const bool readable = !priors || pmt::is_f32vector(priors);
        if (!frame || frame->state != stage::waiting || frame->latest.pass != message.pass) {
            if (!readable)
                return report_malformed("'priors' must be an f32vector or an f64vector");
            return report(d_stale,
                          concat("ignored feedback for pass ", message.pass, " of frame ",
                                 message.frame, ", which is not waiting for it"));
        }
        d_last_news = clock::now();
        // The decoder will not answer twice, so the frame goes on even if the priors are bad.
        const size_t wanted = frame->format().channel_bits();
        const bool usable = readable && (!priors || pmt::length(priors) == wanted);
        if (priors || message.again)
            go_on(*frame, usable ? priors : nullptr);
        else
            finish(*frame, true);
        if (!usable)
            report_malformed(
                concat("'priors' must be an f32vector or f64vector of ", wanted, " LLRs"));
    }

    /// A decoder that has taken every LLR and stays silent must not hang the flowgraph.
    void check_patience()
    {
        const auto buffer = detail()->output(0);
        for (size_t i = 0; i < buffer->nreaders(); ++i) {
            const gr::thread::scoped_lock lock(*buffer->mutex());
            if (buffer->reader(i)->items_available() > 0)
                d_last_news = clock::now();
        }
        const size_t waiting = d_window.count(stage::waiting);
        if (waiting == 0 || clock::now() - d_last_news < patience)
            return;
        report(d_timeouts,
               "no feedback came for 10 s: frames get one last pass until some does. "
               "Is 'feedback' connected to the decoder that reads this block?",
               static_cast<int64_t>(waiting));
        d_unanswered = true;
        for (const auto& frame : d_window)
            if (frame->state == stage::waiting)
                go_on(*frame);
    }

    const int d_rx;
    const int64_t d_max_nodes;
    const bool d_adaptive;
    std::atomic<int> d_iterations;
    std::atomic<float> d_llr_max;
    std::atomic<bool> d_feedback_seen{false};
    std::atomic<bool> d_feedback_connected{false};
    std::atomic<bool> d_running{false};
    bool d_unanswered = false;
    bool d_symbols_wanted = false; ///< something is connected to "symbols"
    double d_backlog = 0;
    clock::time_point d_last_news;
    format_cache d_formats;
    std::vector<tag_t> d_pass_tags;
    pmt::pmt_t d_length;
    fields d_riding; ///< the arriving frame's metadata
    frame_window d_window;
    pass_runner d_runner;
    outbox<float> d_outbox;
    vector_sampler d_sampler;

    counter& d_frames = add_counter("frames");
    counter& d_passes = add_counter("passes");
    counter& d_trials = add_counter("trials");
    counter& d_failed_trials = add_counter("failed_trials");
    counter& d_nodes = add_counter("nodes");
    counter& d_budget_hits = add_counter("budget_hits");
    counter& d_failed_calls = add_counter("detector_errors");
    counter& d_erasures = add_counter("erased_vectors");
    counter& d_reduced = add_counter("reduced_passes");
    counter& d_reestimated = add_counter("reestimated_passes");
    counter& d_fallbacks = add_counter("fallback_passes");
    counter& d_joint = add_counter("combined_passes");
    counter& d_over_budget = add_counter("over_budget_frames");
    counter& d_dropped = add_counter("dropped_frames");
    counter& d_cut_off = add_counter("cut_off_frames");
    counter& d_stray = add_counter("stray_items");
    counter& d_bad_tags = add_counter("bad_tags");
    counter& d_bad_messages = add_counter("bad_messages");
    counter& d_stale = add_counter("stale_messages");
    counter& d_timeouts = add_counter("feedback_timeouts");
};

} // namespace

sphere_detector::sptr sphere_detector::make(const frame_format& format, int rx_antennas,
                                            int iterations, const detector_options& options,
                                            int threads, bool adaptive,
                                            std::optional<bool> shortcuts)
{
    validate(options);
    validate_antennas(rx_antennas, format.streams());
    frame_detector::validate_size(options, format.vectors());
    validate_vector_bits(options, format.bits_per_vector());
    require_range("iterations", iterations, 1, max_iterations);
    return gnuradio::make_block_sptr<detector_block>(format, rx_antennas, iterations, options,
                                                     threads, adaptive, shortcuts);
}

} // namespace gr::turbomimo
