// SPDX-License-Identifier: GPL-3.0-or-later
// What the blocks' implementations share: counters, logging, and waiting without spinning.
#pragma once

#include "blocks/plumbing/fields.h"
#include "blocks/plumbing/scheduling.h"
#include "blocks/plumbing/unread_items.h"

#include <gnuradio/io_signature.h>

#include <algorithm>
#include <atomic>
#include <memory>
#include <utility>
#include <vector>

namespace gr::turbomimo
{

class counting_block : virtual public gr::block, virtual public counted
{
public:
    std::map<std::string, int64_t> stats() const override
    {
        return {d_counters.begin(), d_counters.end()};
    }

    /// Tells a block, before it runs, how many cores its whole receiver has. The detector is
    /// told when it is made.
    virtual void share_cores(int /*threads*/) {}

    /// The scheduler calls this between runs, while the last run's buffers are still intact.
    bool check_topology(int, int) override
    {
        const auto own = detail();
        if (!own || !std::exchange(d_has_run, false))
            return true;
        for (int port = 0; port < own->noutputs(); ++port) {
            d_unread_outputs.emplace_back(*own->output(port));
            // GNU Radio records a buffer's size as its maximum, and a maximum makes the next
            // start() ignore the minimum.
            if (max_output_buffer(port) >= min_output_buffer(port))
                set_max_output_buffer(port, -1);
        }
        for (int port = 0; port < own->ninputs(); ++port) {
            const auto reader = own->input(port);
            d_unread_inputs.push_back(reader ? unread_bytes(*reader) : std::vector<char>());
        }
        return true;
    }

    bool start() override
    {
        // After unlock() a block goes on where it was. stop() and start() bring new buffers,
        // and begin a new run.
        const auto own = detail();
        const auto outputs = std::exchange(d_unread_outputs, {});
        auto inputs = std::exchange(d_unread_inputs, {});
        const bool same_run = std::exchange(d_last_detail, own).lock() == own;
        d_has_run = true;
        d_packs_tags = own->noutputs() > 0 && all_read_packed_tags(*own->output(0));
        if (!same_run) {
            start_afresh();
            return true;
        }
        for (size_t port = 0; port < outputs.size(); ++port)
            outputs[port].restore(*own->output(port));
        for (size_t port = 0; port < inputs.size(); ++port) {
            const auto reader = own->input(port);
            if (!is_ours(reader->buffer()->link()) && reader->items_available() == 0)
                take_back(port, std::move(inputs[port]));
        }
        return true;
    }

    int general_work(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                     gr_vector_void_star& out) final
    {
        const lifted_marks of_buffers_that_never_move(*this,
                                                      buffer_mapping_type::double_mapped);
        if (d_packs_tags)
            empty_read_tags();
        const int produced = advance(room, available, in, out);
        if (produced == 0)
            do_not_wait_for_readers(*this);
        return produced;
    }

    /// Whether no block but those that understand packed dictionaries reads output 0.
    bool packs_tags() const { return d_packs_tags; }

protected:
    using counter = std::atomic<int64_t>;

    counting_block() { set_tag_propagation_policy(TPP_DONT); }

    /// What general_work is to other blocks. A source with nothing to give must do its own
    /// waiting, and return WORK_DONE at its end.
    virtual int advance(int room, gr_vector_int& available, gr_vector_const_void_star& in,
                        gr_vector_void_star& out) = 0;

    /// Called when a run starts on new buffers.
    virtual void start_afresh() = 0;

    /// Offers the input that unlock() discarded. A block that finds its frames by tags or by
    /// preambles can do without.
    virtual void take_back(size_t /*port*/, std::vector<char>&& /*bytes*/) {}

    /// Whether it understands packed dictionaries in its input's tags, and passes none on.
    virtual bool reads_packed_tags() const { return false; }

    /// For a tag on output 0.
    pmt::pmt_t tag_value(const fields& entries)
    {
        return d_packs_tags ? entries.packed() : d_tag_values.to_pmt(entries);
    }

    /// Only while constructing.
    counter& add_counter(const std::string& name) { return d_counters[name]; }

    /// Counts a fault, and logs the first five, then the 8th, 16th and so on.
    void report(counter& faults, const std::string& what, int64_t amount = 1)
    {
        const int64_t total = faults += amount;
        const int64_t times = ++d_reports[&faults];
        if (times <= 5 || (times & (times - 1)) == 0)
            d_logger->warn("{} ({} so far)", what, total);
    }

    /// Counts a fault, and logs only the first.
    void report_once(counter& faults, const std::string& what)
    {
        if (faults++ == 0)
            d_logger->warn("{} (later ones are only counted)", what);
    }

    /// Sleeps until input or a message arrives. A block whose forecast asks for no input is
    /// called again at once, so it has to do its own waiting. The buffers must not be touched
    /// afterwards in the same call to work.
    void wait_for_news(int milliseconds = 100)
    {
        const auto own = detail();
        const boost::this_thread::disable_interruption finish_this_call;
        const lifted_marks of_the_other_buffers(*this, buffer_mapping_type::single_mapped);
        gr::thread::scoped_lock lock(own->d_tpb.mutex);
        if (!own->d_tpb.input_changed)
            own->d_tpb.input_cond.timed_wait(lock,
                                             boost::posix_time::milliseconds(milliseconds));
    }

    /// True once nothing more will come from an input.
    bool input_ended(int port = 0)
    {
        const auto reader = detail()->input(port);
        const gr::thread::scoped_lock lock(*reader->mutex());
        return reader->done() && reader->items_available() == 0;
    }

    /// True once a reader of the output has finished. The scheduler only notices that when the
    /// buffer is full, which a block that waits for answers or leaves a gap may never make it.
    bool output_abandoned()
    {
        const auto buffer = detail()->output(0);
        const gr::thread::scoped_lock lock(*buffer->mutex());
        return buffer->done();
    }

    /// The tags on the next `count` items of input 0, in stream order.
    const std::vector<tag_t>& tags_ahead(int count)
    {
        const auto earlier = [](const tag_t& a, const tag_t& b) { return a.offset < b.offset; };
        get_tags_in_window(d_tags, 0, 0, count);
        if (!std::is_sorted(d_tags.begin(), d_tags.end(), earlier))
            std::stable_sort(d_tags.begin(), d_tags.end(), earlier);
        return d_tags;
    }

private:
    static bool all_read_packed_tags(buffer& output)
    {
        for (size_t i = 0; i < output.nreaders(); ++i) {
            const auto* ours = dynamic_cast<counting_block*>(output.reader(i)->link().get());
            if (!ours || !ours->reads_packed_tags())
                return false;
        }
        return true;
    }

    /// GNU Radio keeps a tag until a whole buffer more has been read. The memory of thousands
    /// of short packets would so have left the cache by the time that it was used again.
    void empty_read_tags()
    {
        const auto output = detail()->output(0);
        const gr::thread::scoped_lock lock(*output->mutex());
        uint64_t read = output->nitems_written();
        for (size_t i = 0; i < output->nreaders(); ++i)
            read = std::min(read, output->reader(i)->nitems_read());
        const auto end = output->get_tags_lower_bound(read);
        for (auto tag = output->get_tags_lower_bound(std::min(d_emptied, read)); tag != end;
             ++tag)
            tag->second.value = TURBOMIMO_KEY("read");
        d_emptied = read;
    }

    std::map<std::string, counter> d_counters;
    std::map<const counter*, int64_t> d_reports;
    std::weak_ptr<block_detail> d_last_detail;
    bool d_has_run = false;
    bool d_packs_tags = false;
    uint64_t d_emptied = 0; ///< the tags before this item
    dictionary_series d_tag_values;
    std::vector<unread_output> d_unread_outputs;
    std::vector<std::vector<char>> d_unread_inputs;
    std::vector<tag_t> d_tags;
};

} // namespace gr::turbomimo
