// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <boost/thread/thread.hpp>

#include <atomic>
#include <chrono>

namespace gr::turbomimo
{

/// Lets a long call to work, and its helpers, notice stop() or unlock(). Those only interrupt
/// the block's own thread, and only between calls.
class interruption_watch
{
public:
    struct interrupted : std::exception {
    };

    /// Throws `interrupted`, on any thread, once the block's own has seen the request and the
    /// work has still gone on. Most passes end sooner, and so come out as they would have.
    void check()
    {
        constexpr auto grace = std::chrono::milliseconds(200);
        if (d_asked.load() == time() && boost::this_thread::interruption_requested())
            d_asked = clock::now();
        if (const time asked = d_asked; asked != time() && clock::now() - asked > grace)
            throw interrupted();
    }

private:
    using clock = std::chrono::steady_clock;
    using time = clock::time_point;

    std::atomic<time> d_asked{time()};
};

} // namespace gr::turbomimo
