// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/poll.h"

#include <algorithm>
#include <condition_variable>
#include <cstddef>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace gr::turbomimo
{

/// `threads`, or for 0, one for each core that the process may use, up to 8.
int thread_count(int threads);

/// Receivers that work on pieces of a recording at once divide the cores among them, so each
/// then wakes fewer helpers. They count themselves in with 1, and out with -1.
void count_pieces_at_work(int change);
/// At least 1.
size_t pieces_at_work();

/// Spreads jobs over the caller and threads - 1 helpers, which start when first needed and
/// sleep in between. OpenMP's would spin, on cores that the other blocks need.
class worker_pool
{
public:
    explicit worker_pool(int threads) : d_threads(thread_count(threads)) {}
    worker_pool(const worker_pool&) = delete;
    worker_pool& operator=(const worker_pool&) = delete;
    ~worker_pool();

    size_t threads() const { return std::max<size_t>(1, d_threads / pieces_at_work()); }
    /// Whether the threads are more than a receiver's blocks keep busy by themselves.
    bool has_idle_cores() const { return threads() >= 4; }

    /// Calls job(0) to job(count - 1), and returns when all have. If one throws, the rest
    /// are skipped and that is thrown here. `poll` is called while it waits, and may throw too.
    /// `microseconds` is a rough guess of their total time: a helper is only woken for a share
    /// that is worth it.
    void run(size_t count, const std::function<void(size_t)>& job, double microseconds,
             const poll_hook& poll = {});

private:
    void help();
    /// Calls it without the lock, and keeps the first exception.
    void attempt(const std::function<void()>& call, std::unique_lock<std::mutex>& lock);
    void take_jobs(std::unique_lock<std::mutex>& lock);

    size_t d_threads;
    std::mutex d_mutex;
    std::condition_variable d_wake, d_done;
    const std::function<void(size_t)>* d_job = nullptr;
    size_t d_next = 0;
    size_t d_count = 0;
    size_t d_unfinished = 0;
    std::exception_ptr d_error;
    bool d_closing = false;
    std::vector<std::thread> d_helpers;
};

} // namespace gr::turbomimo
