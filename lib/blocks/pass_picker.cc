// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "base/simd.h"
#include "blocks/plumbing/outbox.h"
#include "blocks/plumbing/pass_reader.h"
#include "detect/soft_symbols.h"
#include "frame/iterative_receiver.h"
#include <gnuradio/turbomimo/pass_picker.h>

#include <algorithm>
#include <atomic>
#include <map>
#include <stdexcept>
#include <utility>
#include <vector>

namespace gr::turbomimo
{
namespace
{

/// A frame leaves when the loop is done with it, whichever pass is picked. So two pickers
/// keep in step, and cannot block each other at a sink that takes both.
class picker_block : public pass_picker, public pass_reader
{
public:
    picker_block(const frame_format& format, int pass_number)
        : gr::block("pass_picker", io_signature::make(1, 1, sizeof(float)),
                    io_signature::makev(1, 2, {sizeof(float), sizeof(gr_complex)})),
          pass_reader(format, source::detector), d_wanted(checked(pass_number))
    {
        make_room_for(0, format.channel_bits());
        make_room_for(1, static_cast<long>(format.vectors()) * format.streams());
        dispatch_index(); // a wrong TURBOMIMO_ISA is reported now, not from the block's thread
        message_port_register_in(TURBOMIMO_KEY("feedback"));
        set_msg_handler(TURBOMIMO_KEY("feedback"),
                        [this](const pmt::pmt_t& m) { on_feedback(m); });
    }

    int pass_number() const override { return d_wanted; }
    void set_pass_number(int pass_number) override { d_wanted = checked(pass_number); }

    /// Asking for input that has ended would shut the block down with frames in it.
    void forecast(int, gr_vector_int& required) override
    {
        required[0] = d_held.empty() && d_llrs.empty() && d_symbols.empty();
    }

    int advance(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                gr_vector_void_star& out) override
    {
        const bool reads = d_llrs.empty() && d_symbols.empty();
        if (reads) {
            read_passes(static_cast<const float*>(in[0]), available[0]);
            release(input_ended());
        }
        const int llrs = d_llrs.send(*this, 0, out[0], room);
        const int symbols = out.size() > 1 ? d_symbols.send(*this, 1, out[1], room) : 0;
        if (llrs + symbols == 0) {
            if (output_abandoned())
                return WORK_DONE;
            if (available[0] == 0)
                wait_for_news();
            return 0;
        }
        produce(0, llrs);
        if (symbols > 0)
            produce(1, symbols);
        return WORK_CALLED_PRODUCE;
    }

private:
    /// Above the detector's window. It bounds the wait for a pass or priors that never come.
    static constexpr size_t max_held = 64;
    /// Far more than the passes that can lie unread in the detector's buffer, but for tiny
    /// ones.
    static constexpr size_t max_answers = 1 << 16;

    struct held_frame {
        whole_pass picked;
        int64_t passes;
        bool last;
    };
    using pass_id = std::pair<int64_t, int64_t>; ///< the frame's number and the pass's

    static int checked(int pass_number)
    {
        require_range("pass_number", pass_number, 0, max_iterations);
        return pass_number;
    }

    void take_pass(whole_pass pass) override
    {
        const pass_tag tag = pass.tag;
        if (tag.frame <= d_released && tag.pass > 1)
            return;
        d_oldest = tag.oldest;
        const auto held = d_held.find(tag.frame);
        const int wanted = d_wanted;
        if (held != d_held.end() && wanted > 0 && tag.pass > wanted)
            pass = std::move(held->second.picked);
        d_held.insert_or_assign(tag.frame, held_frame{std::move(pass), tag.pass, tag.last});
        release(false);
    }

    void on_feedback(const pmt::pmt_t& value)
    {
        try {
            const feedback_message message{fields(value)};
            d_hears_feedback = true;
            if (message.frame > d_released && !message.again)
                d_answers.insert_or_assign({message.frame, message.pass}, message.priors);
            if (d_answers.size() > max_answers)
                d_answers.erase(d_answers.begin());
        } catch (const std::invalid_argument& error) {
            report(d_bad_messages, concat("ignored malformed feedback: ", error.what()));
        }
    }

    bool is_ready(const held_frame& frame) const
    {
        const pass_tag& tag = frame.picked.tag;
        const auto answer = d_answers.find({tag.frame, frame.passes});
        const bool done = answer != d_answers.end() && !answer->second;
        // The detector may have had its copy of the priors before this block.
        const bool priors_due =
            d_hears_feedback && tag.pass > 1 && !d_answers.count({tag.frame, tag.pass - 1});
        return (frame.last || done || tag.frame < d_oldest) && !priors_due;
    }

    void release(bool all)
    {
        for (auto next = d_held.begin(); next != d_held.end(); next = d_held.erase(next)) {
            if (!all && !is_ready(next->second) && d_held.size() <= max_held)
                return;
            whole_pass& pass = next->second.picked;
            if (detail()->noutputs() > 1)
                push(d_symbols, symbols_of(pass));
            push(d_llrs, std::move(pass.llrs));
            ++d_frames;
            d_released = next->first;
            d_answers.erase(d_answers.begin(), d_answers.lower_bound({d_released + 1, 0}));
        }
    }

    std::vector<cfloat> symbols_of(const whole_pass& pass) const
    {
        const frame_format& format = pass.tag.format.format;
        const auto answer = d_answers.find({pass.tag.frame, pass.tag.pass - 1});
        size_t size = 0;
        const float* priors =
            answer != d_answers.end() && answer->second && pmt::is_f32vector(answer->second)
                ? pmt::f32vector_elements(answer->second, size)
                : nullptr;
        std::vector<cfloat> means(static_cast<size_t>(format.vectors()) * format.streams());
        std::vector<float> variances(means.size());
        soft_symbols(format.vector_symbols(), format.vectors(), pass.llrs.data(),
                     size == pass.llrs.size() ? priors : nullptr, means.data(),
                     variances.data());
        return means;
    }

    template <class T>
    static void push(outbox<T>& to, std::vector<T> values)
    {
        const pmt::pmt_t length = pmt::from_long(static_cast<long>(values.size()));
        to.push(std::move(values), {make_tag(TURBOMIMO_KEY("packet_len"), length)});
    }

    void start_afresh() override
    {
        pass_reader::start_afresh();
        if (const size_t lost = d_held.size() + d_llrs.frames())
            report(d_dropped, "the flowgraph was restarted with frames in flight",
                   static_cast<int64_t>(lost));
        d_held.clear();
        d_answers.clear();
        d_llrs.clear();
        d_symbols.clear();
        d_released = -1;
        d_oldest = 0;
        d_hears_feedback = false;
    }

    std::atomic<int> d_wanted;
    std::map<int64_t, held_frame> d_held;
    std::map<pass_id, pmt::pmt_t> d_answers; ///< priors, or null for "done"
    bool d_hears_feedback = false;
    int64_t d_oldest = 0;
    int64_t d_released = -1;
    outbox<float> d_llrs;
    outbox<cfloat> d_symbols;

    counter& d_frames = add_counter("frames");
    counter& d_dropped = add_counter("dropped_frames");
    counter& d_bad_messages = add_counter("bad_messages");
};

} // namespace

pass_picker::sptr pass_picker::make(const frame_format& format, int pass_number)
{
    return gnuradio::make_block_sptr<picker_block>(format, pass_number);
}

} // namespace gr::turbomimo
