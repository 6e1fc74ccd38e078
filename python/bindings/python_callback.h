// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "bindings.h"

#include <boost/thread/thread.hpp>

#include <atomic>
#include <chrono>
#include <memory>
#include <thread>
#include <utility>

namespace gr::turbomimo
{

/// Python kills a thread that asks for the GIL while it exits, and that aborts a block's. So
/// each such thread holds a pass first, and Python's atexit waits for them and gives no more.
class python_pass
{
public:
    python_pass() { ++s_holders; }
    python_pass(const python_pass&) = delete;
    python_pass& operator=(const python_pass&) = delete;
    ~python_pass() { --s_holders; }

    explicit operator bool() const { return !s_exiting; }

    /// Call it without the GIL. Returns false if a user's function is still at work after 5 s.
    static bool give_no_more()
    {
        using clock = std::chrono::steady_clock;
        s_exiting = true;
        const auto deadline = clock::now() + std::chrono::seconds(5);
        while (s_holders > 0 && clock::now() < deadline)
            std::this_thread::sleep_for(std::chrono::milliseconds(1));
        return clock::now() < deadline;
    }

private:
    static inline std::atomic<int> s_holders{0};
    static inline std::atomic<bool> s_exiting{false};
};

/// Keeps a block's thread known to Python until it ends, since making its state afresh for each
/// call takes as long as detecting 20 vectors. Call it with a pass. It leaves helper threads
/// be: their block joins them as it is freed, with the GIL held.
inline void keep_thread_state()
{
    struct kept_state {
        PyGILState_STATE outside = PyGILState_Ensure();
        PyThreadState* own = PyEval_SaveThread();

        kept_state() = default;
        kept_state(const kept_state&) = delete;
        kept_state& operator=(const kept_state&) = delete;
        ~kept_state()
        {
            if (const python_pass pass{}) {
                PyEval_RestoreThread(own);
                PyGILState_Release(outside);
            }
        }
    };
    const bool is_scheduler_thread = boost::this_thread::interruption_enabled();
    if (is_scheduler_thread && !PyGILState_GetThisThreadState()) [[maybe_unused]]
        thread_local const kept_state kept;
}

/// A reference that any thread may copy and drop, with or without the GIL.
inline std::shared_ptr<py::handle> shared_reference(py::object object)
{
    return {new py::handle(object.release()), [](py::handle* held) {
                if (const python_pass pass{}) {
                    const py::gil_scoped_acquire locked;
                    held->dec_ref();
                }
                delete held;
            }};
}

} // namespace gr::turbomimo
