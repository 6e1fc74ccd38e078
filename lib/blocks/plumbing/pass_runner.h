// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/worker_pool.h"
#include "blocks/plumbing/frame_window.h"
#include "frame/effort_controller.h"

namespace gr::turbomimo
{

/// Makes one pass over each of some frames, into its `llrs`. The result does not depend on the
/// number of threads.
class pass_runner
{
public:
    using frames = std::vector<frame_in_flight*>;

    explicit pass_runner(int threads) : d_pool(threads) {}

    size_t threads() const { return d_pool.threads(); }

    /// A pass of reduced effort estimates no channel again.
    search_tally run(const frames& batch, const frame_effort& allowed);

private:
    void take_shortcuts(const frames& batch, const frame_effort& allowed);
    search_tally search(const frames& batch, const frame_effort& allowed);

    worker_pool d_pool;
};

} // namespace gr::turbomimo
