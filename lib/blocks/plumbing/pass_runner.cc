// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/pass_runner.h"
#include "detect/soft_symbols.h"

#include <algorithm>

namespace gr::turbomimo
{
namespace
{

void make_pass(frame_in_flight& frame, const frame_effort& allowed, const poll_hook& poll,
               worker_pool* pool)
{
    frame.latest = frame.receiver.next_pass(allowed, {frame.llrs, poll, pool});
    const frame_format& format = frame.format();
    const size_t symbols = frame.wants_symbols ? format.vectors() * format.streams() : 0;
    frame.symbol_mean.resize(symbols);
    frame.symbol_var.resize(symbols);
    if (frame.wants_symbols)
        soft_symbols(format.vector_symbols(), format.vectors(), frame.llrs,
                     frame.receiver.priors(), frame.symbol_mean.data(),
                     frame.symbol_var.data());
}

} // namespace

size_t pass_runner::batch_vectors(size_t fitting) const
{
    constexpr size_t least = 2048;
    if (d_pool.threads() > 1 && d_microseconds > 0.05)
        return 4 * least * d_pool.threads();
    return d_pool.has_idle_cores() ? std::max(least, fitting) : least;
}

void pass_runner::run(const frames& batch, const frame_effort& allowed, const poll_hook& poll)
{
    struct job {
        frame_in_flight* frame;
        double microseconds;
        bool divisible;
    };
    std::vector<job> jobs;
    jobs.reserve(batch.size());
    double total = 0;
    for (frame_in_flight* frame : batch) {
        const auto next = frame->receiver.next(allowed);
        const double lately = next.may_grow ? d_microseconds * frame->format().vectors() : 0;
        jobs.push_back({frame, std::max(next.microseconds, lately), next.divisible});
        total += jobs.back().microseconds;
    }
    std::sort(jobs.begin(), jobs.end(),
              [](const job& a, const job& b) { return a.microseconds > b.microseconds; });

    // A frame that would keep the other threads waiting is shared among them.
    auto next = jobs.begin();
    const auto threads = static_cast<double>(d_pool.threads());
    for (; next != jobs.end() && threads > 1 && next->divisible &&
           next->microseconds * threads > total;
         ++next) {
        total -= next->microseconds;
        make_pass(*next->frame, allowed, poll, &d_pool);
    }
    d_pool.run(
        jobs.end() - next, [&](size_t i) { make_pass(*next[i].frame, allowed, poll, nullptr); },
        total, poll);

    for (const frame_in_flight* frame : batch)
        d_microseconds += (frame->receiver.latest_microseconds() / frame->format().vectors() -
                           d_microseconds) /
                          32;
}

} // namespace gr::turbomimo
