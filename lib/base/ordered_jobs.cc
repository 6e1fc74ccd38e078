// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/ordered_jobs.h"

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

void ordered_jobs::add(job work)
{
    if (d_wanted == 0)
        return work()();
    while (d_helpers.size() < d_wanted)
        d_helpers.emplace_back([this] { help(); });
    {
        const std::lock_guard lock(d_mutex);
        d_results.push_back(d_waiting.emplace_back(std::move(work)).get_future());
    }
    d_wake.notify_one();
}

void ordered_jobs::finish()
{
    if (d_results.empty())
        return;
    std::unique_lock lock(d_mutex);
    take_jobs(lock);
    lock.unlock();
    for (const std::future<sequel>& result : d_results)
        result.wait();
    for (std::future<sequel>& result : std::exchange(d_results, {}))
        result.get()();
}

void ordered_jobs::help()
{
    std::unique_lock lock(d_mutex);
    while (!d_closing) {
        take_jobs(lock);
        d_wake.wait(lock, [this] { return d_closing || !d_waiting.empty(); });
    }
}

void ordered_jobs::take_jobs(std::unique_lock<std::mutex>& lock)
{
    while (!d_waiting.empty()) {
        auto task = std::move(d_waiting.front());
        d_waiting.pop_front();
        lock.unlock();
        task();
        lock.lock();
    }
}

} // namespace gr::turbomimo
