// SPDX-License-Identifier: GPL-3.0-or-later
#include "python_function.h"

#include <boost/thread/thread.hpp>

#include <chrono>
#include <condition_variable>
#include <mutex>
#include <thread>
#include <utility>

namespace gr::turbomimo
{
namespace
{

/// lock() stops a flowgraph's threads too, and should not cost it the frame in hand.
constexpr std::chrono::milliseconds patience_when_stopping{500};
constexpr std::chrono::milliseconds look_up_every{20};

void let_go(PyObject* object)
{
    const auto release = [](void* pointer) {
        Py_DECREF(static_cast<PyObject*>(pointer));
        return 0;
    };
    if (!Py_IsInitialized())
        return;
    if (PyGILState_Check())
        release(object);
    else
        Py_AddPendingCall(release, object);
}

/// What a block's thread shares with its deputy.
struct desk {
    std::mutex mutex;
    std::condition_variable changed;
    std::shared_ptr<PyObject> function; ///< set while a call is wanted or under way
    std::string data;
    std::optional<std::string> result;
    bool closed = false;

    /// Needs the GIL. It holds no object with a destructor, for the sake of serve()'s handler.
    void call()
    {
        PyObject* in =
            PyBytes_FromStringAndSize(data.data(), static_cast<Py_ssize_t>(data.size()));
        PyObject* out =
            in ? PyObject_CallFunctionObjArgs(function.get(), in, Py_True, nullptr) : nullptr;
        if (out && PyBytes_Check(out))
            result.emplace(PyBytes_AsString(out), PyBytes_Size(out));
        PyErr_Clear();
        Py_XDECREF(in);
        Py_XDECREF(out);
    }

    bool wait_for_call()
    {
        std::unique_lock lock(mutex);
        changed.wait(lock, [this] { return function || closed; });
        return !closed && Py_IsInitialized();
    }

    void serve()
    {
        if (!wait_for_call())
            return;
        try {
            const PyGILState_STATE outside = PyGILState_Ensure();
            PyThreadState* own = PyEval_SaveThread();
            while (wait_for_call()) {
                PyEval_RestoreThread(own);
                call();
                own = PyEval_SaveThread();
                const std::lock_guard lock(mutex);
                function = nullptr;
                changed.notify_all();
            }
            if (!Py_IsInitialized())
                return;
            PyEval_RestoreThread(own);
            PyGILState_Release(outside);
        } catch (...) {
            // An exiting Python ends this thread by unwinding it. From 3.14 it does this
            // instead.
            for (;;)
                std::this_thread::sleep_for(std::chrono::hours(1));
        }
    }
};

class deputy
{
public:
    deputy()
    {
        std::thread([shared = d_desk] { shared->serve(); }).detach();
    }

    deputy(const deputy&) = delete;
    deputy& operator=(const deputy&) = delete;

    ~deputy()
    {
        const std::lock_guard lock(d_desk->mutex);
        d_desk->closed = true;
        d_desk->changed.notify_all();
    }

    std::optional<std::string> call(std::shared_ptr<PyObject> function, std::string data)
    {
        std::unique_lock lock(d_desk->mutex);
        if (d_abandoned)
            return {};
        d_desk->function = std::move(function);
        d_desk->data = std::move(data);
        d_desk->changed.notify_all();
        std::chrono::milliseconds waited{0};
        while (!d_desk->changed.wait_for(lock, look_up_every,
                                         [this] { return !d_desk->function; })) {
            if (boost::this_thread::interruption_requested())
                waited += look_up_every;
            d_abandoned = waited >= patience_when_stopping || !Py_IsInitialized();
            if (d_abandoned)
                return {};
        }
        return std::exchange(d_desk->result, {});
    }

private:
    std::shared_ptr<desk> d_desk = std::make_shared<desk>();
    bool d_abandoned = false;
};

} // namespace

python_function::python_function(py::object function)
    : d_function(function.release().ptr(), let_go)
{
}

std::optional<std::string> python_function::operator()(std::string data) const
{
    if (!Py_IsInitialized())
        return {};
    if (PyGILState_GetThisThreadState()) {
        const py::gil_scoped_acquire locked;
        return py::handle(d_function.get())(py::bytes(data), false).cast<std::string>();
    }
    thread_local deputy own;
    return own.call(d_function, std::move(data));
}

} // namespace gr::turbomimo
