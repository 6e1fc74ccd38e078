// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#ifdef __linux__
#include <sched.h>
#endif

namespace gr::turbomimo
{

/// For a block's start(), which runs on its own thread. Woken by a message, that thread then
/// waits for a free core or for its turn, where it would interrupt the sender after each one.
/// A thread that was given real-time priority keeps it.
inline void stop_preempting()
{
#ifdef __linux__
    const sched_param no_priority{};
    if (sched_getscheduler(0) == SCHED_OTHER)
        sched_setscheduler(0, SCHED_BATCH, &no_priority);
#endif
}

} // namespace gr::turbomimo
