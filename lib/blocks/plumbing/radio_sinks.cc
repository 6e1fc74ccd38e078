// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/radio_sinks.h"
#include "blocks/plumbing/fields.h"
#include "blocks/plumbing/neighbours.h"

// Only a virtual function is called, so this library is not linked to gr-soapy.
#if __has_include(<gnuradio/soapy/block.h>) && __has_include(<SoapySDR/Types.hpp>)
#include <gnuradio/soapy/block.h>
#define TURBOMIMO_KNOWS_SOAPY
#endif

#include <cmath>
#include <string_view>

#ifdef __linux__
#include <pthread.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>
#endif

namespace gr::turbomimo
{
namespace
{

/// By its type's name, which needs no header.
bool is_soapy_sink(const gr::block& block)
{
    return std::string_view(typeid(block).name()).find("soapy") != std::string_view::npos;
}

bool is_usrp_sink(const gr::block& block) { return block.name() == "usrp_sink"; }

/// From Linux 6.12, a thread that asks for a shorter slice interrupts one with a longer; older
/// kernels ignore it. On two busy cores, a Pluto's queue then ran dry a seventh as often.
void shorten_slice([[maybe_unused]] const gr::block& block,
                   [[maybe_unused]] uint64_t microseconds)
{
#ifdef __linux__
    struct { // sched_attr, which glibc has declared only since 2.41
        uint32_t size, policy;
        uint64_t flags;
        int32_t nice;
        uint32_t priority;
        uint64_t runtime, deadline, period;
    } attributes{};
    clockid_t clock = 0;
    if (!block.detail()->threaded || pthread_getcpuclockid(block.detail()->thread, &clock) != 0)
        return;
    const pid_t thread = ~(clock >> 3); // as the kernel's CPUCLOCK_PID has it
    if (syscall(SYS_sched_getattr, thread, &attributes, sizeof attributes, 0) != 0 ||
        attributes.policy != SCHED_OTHER)
        return;
    attributes.runtime = 1000 * microseconds;
    syscall(SYS_sched_setattr, thread, &attributes, 0);
#endif
}

} // namespace

std::optional<soapy_route> soapy_route::from(const gr::block& transmitter)
{
    soapy_route route;
    route.d_readers = readers_up_to(transmitter, is_soapy_sink);
    if (route.d_readers.empty())
        return std::nullopt;
    for (size_t n = 0; n + 1 < route.d_readers.size(); ++n)
        route.d_resampling *= route.d_readers[n]->link()->relative_rate();
    return route;
}

double soapy_route::rate() const
{
#ifdef TURBOMIMO_KNOWS_SOAPY
    if (const auto sink = std::dynamic_pointer_cast<gr::soapy::block>(d_readers.back()->link()))
        return sink->get_sample_rate(0) / d_resampling;
#endif
    return 0;
}

int64_t soapy_route::buffer() const
{
    // gr-soapy sets this to the stream's MTU.
    return std::llround(d_readers.back()->link()->max_noutput_items() / d_resampling);
}

int64_t soapy_route::unread() const
{
    double total = 0, resampling = 1;
    for (buffer_reader* reader : d_readers) {
        const block_sptr block = reader->link();
        const gr::thread::scoped_lock lock(*reader->mutex());
        const int history = static_cast<int>(block->history()) - 1;
        total += std::max(0, reader->items_available() - history) / resampling;
        resampling *= block->relative_rate();
    }
    return std::llround(total);
}

usrp_subscription::usrp_subscription(const gr::block& transmitter, const pmt::pmt_t& port)
    : d_target(pmt::cons(transmitter.alias_pmt(), port))
{
    const auto readers = readers_up_to(transmitter, is_usrp_sink);
    if (readers.empty())
        return;
    const block_sptr sink = readers.back()->link();
    sink->message_port_sub(TURBOMIMO_KEY("async_msgs"), d_target);
    d_sink = sink;
}

// NOLINTNEXTLINE(bugprone-exception-escape): it throws only for a port that does not exist
usrp_subscription::~usrp_subscription()
{
    if (const block_sptr sink = d_sink.lock())
        sink->message_port_unsub(TURBOMIMO_KEY("async_msgs"), d_target);
}

void wake_promptly(const gr::block& transmitter)
{
    const auto readers = readers_up_to(transmitter, [](const gr::block& block) {
        return is_soapy_sink(block) || is_usrp_sink(block);
    });
    for (const buffer_reader* reader : readers)
        shorten_slice(*reader->link(), 100); // the least that Linux takes
    if (!readers.empty())
        shorten_slice(transmitter, 300); // so that the sink may interrupt it in turn
}

bool usrp_reports(const pmt::pmt_t& message, const pmt::pmt_t& event)
{
    if (!pmt::is_pair(message))
        return false;
    try {
        const fields report(pmt::cdr(message));
        const auto events = report.find(TURBOMIMO_KEY("event_code"));
        return events != nullptr && pmt::list_has(*events, event);
    } catch (const std::exception&) { // not gr-uhd's
        return false;
    }
}

} // namespace gr::turbomimo
