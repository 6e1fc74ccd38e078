// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/worker_pool.h"
#include "base/require.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <utility>

#ifdef __linux__
#include <sched.h>
#endif

namespace gr::turbomimo
{
namespace
{

/// Waking a thread, and filling its cache, takes about 20 microseconds. That has to be repaid
/// many times where it is taken from other work.
constexpr double least_share_microseconds = 200, least_share_for_idle_core = 50;

std::atomic<int> working_pieces{0};

int usable_cores()
{
#ifdef __linux__
    if (cpu_set_t cores; sched_getaffinity(0, sizeof cores, &cores) == 0)
        return CPU_COUNT(&cores);
#endif
    return static_cast<int>(std::thread::hardware_concurrency());
}

} // namespace

int thread_count(int threads)
{
    require_range("threads", threads, 0, 256);
    return threads ? threads : std::clamp(usable_cores(), 1, 8);
}

void count_pieces_at_work(int change) { working_pieces += change; }

size_t pieces_at_work() { return std::max(1, working_pieces.load()); }

worker_pool::~worker_pool()
{
    {
        const std::lock_guard lock(d_mutex);
        d_closing = true;
    }
    d_wake.notify_all();
    for (auto& helper : d_helpers)
        helper.join();
}

void worker_pool::run(size_t count, const std::function<void(size_t)>& job, double microseconds,
                      const poll_hook& poll)
{
    const auto shares =
        static_cast<size_t>(microseconds / (has_idle_cores() ? least_share_for_idle_core
                                                             : least_share_microseconds));
    const size_t threads = std::min({this->threads(), count, shares});
    if (threads <= 1) {
        for (size_t index = 0; index < count; ++index)
            job(index);
        return;
    }
    while (d_helpers.size() + 1 < threads)
        d_helpers.emplace_back([this] { help(); });
    std::unique_lock lock(d_mutex);
    d_job = &job;
    d_next = 0;
    d_unfinished = d_count = count;
    lock.unlock(); // or a helper would wake only to wait for it
    for (size_t i = 1; i < threads; ++i)
        d_wake.notify_one();
    lock.lock();
    take_jobs(lock);
    while (!d_done.wait_for(lock, std::chrono::milliseconds(50),
                            [this] { return d_unfinished == 0; }))
        attempt([&] { poll(); }, lock);
    if (d_error)
        std::rethrow_exception(std::exchange(d_error, nullptr));
}

void worker_pool::attempt(const std::function<void()>& call, std::unique_lock<std::mutex>& lock)
{
    if (d_error)
        return;
    std::exception_ptr error;
    lock.unlock();
    try {
        call();
    } catch (...) {
        error = std::current_exception();
    }
    lock.lock();
    if (!d_error)
        d_error = error;
}

void worker_pool::help()
{
    std::unique_lock lock(d_mutex);
    while (!d_closing) {
        take_jobs(lock);
        d_wake.wait(lock, [this] { return d_closing || d_next < d_count; });
    }
}

void worker_pool::take_jobs(std::unique_lock<std::mutex>& lock)
{
    while (d_next < d_count) {
        const size_t index = d_next++;
        attempt([&] { (*d_job)(index); }, lock);
        if (--d_unfinished == 0)
            d_done.notify_one();
    }
}

} // namespace gr::turbomimo
