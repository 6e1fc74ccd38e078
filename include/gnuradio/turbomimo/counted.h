// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <map>
#include <string>

namespace gr::turbomimo
{

/// A block that counts what it did and what went wrong.
class counted
{
public:
    virtual ~counted() = default;

    /// The counters by name, since construction. Safe to call while running.
    virtual std::map<std::string, int64_t> stats() const = 0;
};

} // namespace gr::turbomimo
