// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <sstream>
#include <stdexcept>
#include <string>

namespace gr::turbomimo
{

template <class... Parts>
std::string concat(const Parts&... parts)
{
    std::ostringstream text;
    (text << ... << parts);
    return text.str();
}

/// Throws std::invalid_argument with the parts as its message, unless `holds`.
template <class... Parts>
void require(bool holds, const Parts&... parts)
{
    if (!holds)
        throw std::invalid_argument(concat(parts...));
}

template <class Value, class Bound>
void require_range(const char* name, Value value, Bound low, Bound high)
{
    require(value >= low && value <= high, name, " must be from ", low, " to ", high, ", not ",
            value);
}

} // namespace gr::turbomimo
