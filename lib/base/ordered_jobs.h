// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <condition_variable>
#include <cstddef>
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

    ordered_jobs() = default;
    ordered_jobs(const ordered_jobs&) = delete;
    ordered_jobs& operator=(const ordered_jobs&) = delete;
    ~ordered_jobs();

    /// They start when first needed. With none, a job and its sequel run as it is added.
    void set_helpers(size_t count) { d_wanted = count; }

    void add(job work);
    /// Helps with the jobs that are left, and runs every sequel.
    void finish();

private:
    void help();
    void take_jobs(std::unique_lock<std::mutex>& lock);

    size_t d_wanted = 0;
    std::vector<std::future<sequel>> d_results;
    std::mutex d_mutex;
    std::condition_variable d_wake;
    std::deque<std::packaged_task<sequel()>> d_waiting;
    bool d_closing = false;
    std::vector<std::thread> d_helpers;
};

} // namespace gr::turbomimo
