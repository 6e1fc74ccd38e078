// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/turbomimo/counted.h>

#include <cstddef>

#ifdef __linux__
#include <sched.h>
#endif

namespace gr::turbomimo
{

inline bool is_ours(const block_sptr& block) { return dynamic_cast<counted*>(block.get()); }

/// For a block's start(), which runs on its own thread. Woken by a message, that thread then
/// waits for a free core or for its turn, where it would interrupt the sender after each one.
/// A thread that was given real-time priority keeps it.
inline void stop_preempting()
{
#ifdef __linux__
    const sched_param no_priority{};
    if (sched_getscheduler(0) == SCHED_OTHER)
        sched_setscheduler(0, SCHED_BATCH, &no_priority);
#endif
}

/// During work, the scheduler marks a block's buffers as in use so that their items are not
/// moved. A neighbour whose own call produced nothing then waits for the mark to go, which
/// behind a busy reader may be never. While it lives, this lifts the marks from one `kind` of
/// buffer. The items of a double-mapped one, which is the usual kind, are never moved.
class lifted_marks
{
public:
    lifted_marks(const gr::block& block, buffer_mapping_type kind)
        : d_detail(block.detail()), d_kind(kind)
    {
        each_buffer(&gr::buffer::decrement_active);
    }

    // NOLINTNEXTLINE(bugprone-exception-escape): uninterrupted, only a broken mutex throws
    ~lifted_marks()
    {
        const boost::this_thread::disable_interruption no_exception;
        each_buffer(&gr::buffer::increment_active);
    }

    lifted_marks(const lifted_marks&) = delete;
    lifted_marks& operator=(const lifted_marks&) = delete;

private:
    void each_buffer(void (gr::buffer::*change)()) const
    {
        const int inputs = d_detail->ninputs();
        for (int i = 0; i < inputs + d_detail->noutputs(); ++i) {
            const buffer_sptr buffer =
                i < inputs ? d_detail->input(i)->buffer() : d_detail->output(i - inputs);
            if (buffer->get_mapping_type() == d_kind)
                (*buffer.*change)();
        }
    }

    block_detail_sptr d_detail;
    buffer_mapping_type d_kind;
};

/// For the end of a call that produced nothing. Other people's blocks keep their marks for as
/// long as they sleep or wait for a radio, and set them again before a waiting writer has
/// woken. The scheduler only waits for them in order to move a single-mapped buffer's items,
/// and does not if it takes the call to have produced something. It then calls again at once,
/// even a source.
inline void do_not_wait_for_readers(const gr::block& block)
{
    const block_detail_sptr detail = block.detail();
    bool marks_stay = false;
    for (int port = 0; port < detail->noutputs(); ++port) {
        const buffer_sptr output = detail->output(port);
        if (output->get_mapping_type() != buffer_mapping_type::double_mapped)
            return;
        for (size_t i = 0; i < output->nreaders(); ++i)
            marks_stay |= !is_ours(output->reader(i)->link());
    }
    if (marks_stay)
        detail->d_produce_or = 1;
}

} // namespace gr::turbomimo
