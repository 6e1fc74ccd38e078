// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <future>
#include <mutex>
#include <thread>
#include <vector>

namespace gr::turbomimo
{

/// Work that helpers do while its owner goes on. Each job returns what the owner is to do with
/// its result, and those sequels run in the order in which the jobs were added.
class ordered_jobs
{
public:
    using sequel = std::function<void()>;
    using job = std::function<sequel()>;
    using ticket = uint64_t;

    /// Jobs that are added while it lasts wake the helpers only at its end, or once finish()
    /// has to wait.
    class batch
    {
    public:
        explicit batch(ordered_jobs& jobs) : d_jobs(jobs) { ++d_jobs.d_batches; }
        batch(const batch&) = delete;
        batch& operator=(const batch&) = delete;
        ~batch();

    private:
        ordered_jobs& d_jobs;
    };

    ordered_jobs() = default;
    ordered_jobs(const ordered_jobs&) = delete;
    ordered_jobs& operator=(const ordered_jobs&) = delete;
    ~ordered_jobs();

    /// They start when first needed. With none, a job and its sequel run as it is added.
    void set_helpers(size_t count) { d_wanted = count; }
    bool has_helpers() const;

    ticket add(job work);
    /// Runs the sequels up to that job's, and helps with the jobs while it has to wait. If one
    /// throws, the rest are dropped, and none is left running.
    void finish(ticket last = UINT64_MAX);

private:
    void help();
    bool take_job(std::unique_lock<std::mutex>& lock);
    void drop_all();
    void wake_all();

    size_t d_wanted = 0;
    int d_batches = 0;
    bool d_untold = false; ///< jobs have been added with no helper woken
    ticket d_added = 0;
    std::deque<std::future<sequel>> d_results; ///< of the last jobs
    std::mutex d_mutex;
    std::condition_variable d_wake;
    std::deque<std::packaged_task<sequel()>> d_waiting;
    bool d_closing = false;
    std::vector<std::thread> d_helpers;
};

} // namespace gr::turbomimo
