// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/ordered_jobs.h"
#include "base/worker_pool.h"

#include <chrono>
#include <utility>

namespace gr::turbomimo
{

ordered_jobs::~ordered_jobs()
{
    {
        const std::lock_guard lock(d_mutex);
        d_closing = true;
    }
    d_wake.notify_all();
    for (std::thread& helper : d_helpers)
        helper.join();
}

ordered_jobs::batch::~batch()
{
    if (--d_jobs.d_batches == 0)
        d_jobs.wake_all();
}

void ordered_jobs::wake_all()
{
    if (std::exchange(d_untold, false))
        d_wake.notify_all();
}

bool ordered_jobs::has_helpers() const { return d_wanted > 0 && pieces_at_work() == 1; }

ordered_jobs::ticket ordered_jobs::add(job work)
{
    if (!has_helpers() && d_results.empty()) {
        work()();
        return d_added++;
    }
    while (d_helpers.size() < d_wanted)
        d_helpers.emplace_back([this] { help(); });
    {
        const std::lock_guard lock(d_mutex);
        d_results.push_back(d_waiting.emplace_back(std::move(work)).get_future());
    }
    if (d_batches > 0)
        d_untold = true;
    else
        d_wake.notify_one();
    return d_added++;
}

void ordered_jobs::finish(ticket last)
{
    try {
        while (!d_results.empty() && d_added - d_results.size() <= last) {
            std::future<sequel> result = std::move(d_results.front());
            d_results.pop_front();
            const auto ready = [&] {
                return result.wait_for(std::chrono::seconds(0)) == std::future_status::ready;
            };
            if (!ready())
                wake_all();
            while (!ready())
                if (std::unique_lock lock(d_mutex); !take_job(lock))
                    break;
            result.get()();
        }
    } catch (...) {
        drop_all();
        throw;
    }
}

void ordered_jobs::drop_all()
{
    {
        const std::lock_guard lock(d_mutex);
        d_waiting.clear(); // which makes their results ready
    }
    for (const std::future<sequel>& result : d_results)
        result.wait();
    d_results.clear();
}

void ordered_jobs::help()
{
    std::unique_lock lock(d_mutex);
    while (!d_closing)
        if (!take_job(lock))
            d_wake.wait(lock);
}

bool ordered_jobs::take_job(std::unique_lock<std::mutex>& lock)
{
    if (d_waiting.empty())
        return false;
    auto task = std::move(d_waiting.front());
    d_waiting.pop_front();
    lock.unlock();
    task();
    task = {};
    lock.lock();
    return true;
}

} // namespace gr::turbomimo
