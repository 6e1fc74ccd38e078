// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace gr::turbomimo
{

/// Spreads jobs over the caller and threads - 1 helpers, which sleep in between. OpenMP's would
/// spin, on cores that the other blocks need.
class worker_pool
{
public:
    explicit worker_pool(int threads)
    {
        for (int i = 1; i < threads; ++i)
            d_helpers.emplace_back([this] {
                std::unique_lock lock(d_mutex);
                while (!d_closing) {
                    take_jobs(lock);
                    d_wake.wait(lock, [this] { return d_closing || d_next < d_count; });
                }
            });
    }

    worker_pool(const worker_pool&) = delete;
    worker_pool& operator=(const worker_pool&) = delete;

    ~worker_pool()
    {
        {
            const std::lock_guard lock(d_mutex);
            d_closing = true;
        }
        d_wake.notify_all();
        for (auto& helper : d_helpers)
            helper.join();
    }

    size_t threads() const { return d_helpers.size() + 1; }

    /// Calls job(0) to job(count - 1), and returns when all have. They must not throw.
    void run(size_t count, const std::function<void(size_t)>& job)
    {
        std::unique_lock lock(d_mutex);
        d_job = &job;
        d_next = 0;
        d_unfinished = d_count = count;
        if (count > 1)
            d_wake.notify_all();
        take_jobs(lock);
        d_done.wait(lock, [this] { return d_unfinished == 0; });
    }

private:
    void take_jobs(std::unique_lock<std::mutex>& lock)
    {
        while (d_next < d_count) {
            const size_t index = d_next++;
            lock.unlock();
            (*d_job)(index);
            lock.lock();
            if (--d_unfinished == 0)
                d_done.notify_one();
        }
    }

    std::mutex d_mutex;
    std::condition_variable d_wake, d_done;
    const std::function<void(size_t)>* d_job = nullptr;
    size_t d_next = 0;
    size_t d_count = 0;
    size_t d_unfinished = 0;
    bool d_closing = false;
    std::vector<std::thread> d_helpers;
};

} // namespace gr::turbomimo
