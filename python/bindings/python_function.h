// SPDX-License-Identifier: GPL-3.0-or-later
// Calling Python from a block.
//
// A block's thread must never wait for the GIL: a flowgraph's destructor joins that thread
// while it holds the GIL, and an interpreter that is exiting kills whichever thread asks for
// it. So each block's thread leaves its calls to a deputy thread, which it can abandon.
#pragma once

#include "bindings.h"

#include <memory>
#include <optional>
#include <string>

namespace gr::turbomimo
{

/// A Python function from bytes to bytes, which any thread may call, copy or destroy.
class python_function
{
public:
    /// `function(data, in_block)` returns bytes. If `in_block`, it reports its own exceptions.
    explicit python_function(py::object function);

    /// On one of Python's threads, throws what the function raises. On any other, gives nothing
    /// if the function fails, if Python is exiting, or if a flowgraph that is stopping has
    /// waited half a second for it.
    std::optional<std::string> operator()(std::string data) const;

private:
    std::shared_ptr<PyObject> d_function;
};

} // namespace gr::turbomimo
