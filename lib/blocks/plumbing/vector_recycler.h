// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <pmt/pmt.h>

#include <atomic>
#include <cstddef>
#include <deque>
#include <utility>

namespace gr::turbomimo
{

/// Hands out PMT vectors again once nobody else holds them. A new one costs a large allocation,
/// and is filled with zeros first.
class vector_recycler
{
public:
    /// A vector of `size` values, which may be anything. make(size) gives a new one.
    template <class Make>
    pmt::pmt_t take(size_t size, Make make)
    {
        constexpr size_t most_values = 1 << 18;
        pmt::pmt_t found;
        while (!found && !d_lent.empty() &&
               (d_lent.front().first.use_count() == 1 || d_values + size > most_values)) {
            auto& [oldest, length] = d_lent.front();
            if (length == size && oldest.use_count() == 1)
                found = std::move(oldest);
            d_values -= length;
            d_lent.pop_front();
        }
        std::atomic_thread_fence(std::memory_order_acquire); // after its last reader
        if (!found)
            found = make(size);
        if (size <= most_values) {
            d_lent.emplace_back(found, size);
            d_values += size;
        }
        return found;
    }

private:
    std::deque<std::pair<pmt::pmt_t, size_t>> d_lent;
    size_t d_values = 0;
};

} // namespace gr::turbomimo
