// SPDX-License-Identifier: GPL-3.0-or-later
// The Python package checks and converts arguments, so shapes are trusted here.
#pragma once

#include "base/poll.h"

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <chrono>
#include <vector>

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

template <class T>
array<T> to_array(const std::vector<T>& values)
{
    return array<T>(static_cast<py::ssize_t>(values.size()), values.data());
}

template <class T>
std::vector<T> to_vector(const array<T>& values)
{
    return {values.data(), values.data() + values.size()};
}

template <class T>
std::vector<std::vector<T>> to_vectors(const std::vector<array<T>>& arrays)
{
    std::vector<std::vector<T>> out(arrays.size());
    std::transform(arrays.begin(), arrays.end(), out.begin(), to_vector<T>);
    return out;
}

/// Maps each row of `in` to a row of `width` values, without the GIL.
template <class Out, class In, class Map>
array<Out> map_rows(const array<In>& in, py::ssize_t width, Map map)
{
    array<Out> out({in.shape(0), width});
    Out* to = out.mutable_data();
    {
        const py::gil_scoped_release unlocked;
        const poll_hook poll = signal_poll();
        for (py::ssize_t row = 0; row < in.shape(0); ++row) {
            map(in.data() + row * in.shape(1), to + row * width);
            poll();
        }
    }
    return out;
}

void bind_detect(py::module_& m);
void bind_codes(py::module_& m);
void bind_frames(py::module_& m);
void bind_simulation(py::module_& m);
void bind_wifi(py::module_& m);
void bind_link(py::module_& m);
void bind_blocks(py::module_& m);

} // namespace gr::turbomimo
