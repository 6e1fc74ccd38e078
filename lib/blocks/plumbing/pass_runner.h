// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/worker_pool.h"
#include "blocks/plumbing/frame_window.h"
#include "frame/effort_controller.h"

namespace gr::turbomimo
{

/// Makes one pass over each of some frames, into its `llrs` and `latest`. The result does not
/// depend on the number of threads.
class pass_runner
{
public:
    using frames = std::vector<frame_in_flight*>;

    explicit pass_runner(int threads) : d_pool(threads) {}

    bool has_idle_cores() const { return d_pool.has_idle_cores(); }

    /// How many vectors to give it at once, where there is room for the LLRs of `fitting`.
    /// Those of cheap passes should still be in cache when they are sent, unless there are idle
    /// cores to share them among. Threads need many dear ones to end together.
    size_t batch_vectors(size_t fitting) const;
    /// If `poll` throws, so does this, with the batch's passes in any state.
    void run(const frames& batch, const frame_effort& allowed, const poll_hook& poll);

private:
    worker_pool d_pool;
    double d_microseconds =
        0; ///< for each vector of the latest frames, by the detectors they took
};

} // namespace gr::turbomimo
