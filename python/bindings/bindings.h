// SPDX-License-Identifier: GPL-3.0-or-later
// The Python package checks and converts arguments, so shapes are trusted here.
#pragma once

#include "base/poll.h"

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <chrono>

namespace gr::turbomimo
{

namespace py = pybind11;

template <class T>
using array = py::array_t<T, py::array::c_style | py::array::forcecast>;

/// For code that runs without the GIL: raises KeyboardInterrupt soon after Ctrl-C. Signals
/// only reach the main thread, so other threads pass a `check` that raises when they should
/// end.
inline poll_hook signal_poll(py::handle check = {})
{
    using clock = std::chrono::steady_clock;
    return poll_hook([check, last = clock::now()]() mutable {
        const auto now = clock::now();
        if (now - last < std::chrono::milliseconds(100))
            return;
        last = now;
        const py::gil_scoped_acquire locked;
        if (PyErr_CheckSignals() != 0)
            throw py::error_already_set();
        if (check)
            check();
    });
}

void bind_arrays(py::module_& m);
void bind_blocks(py::module_& m);

} // namespace gr::turbomimo
