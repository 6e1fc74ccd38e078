// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <functional>
#include <utility>

namespace gr::turbomimo
{

/// Long kernels call this every few milliseconds, so that the caller can abort by throwing.
class poll_hook
{
public:
    poll_hook() = default;
    explicit poll_hook(std::function<void()> call) : d_call(std::move(call)) {}

    void operator()() const
    {
        if (d_call)
            d_call();
    }

private:
    std::function<void()> d_call;
};

} // namespace gr::turbomimo
