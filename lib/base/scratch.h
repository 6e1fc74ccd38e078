// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <vector>

namespace gr::turbomimo
{

/// Aligned to a cache line. Each thread keeps a few of the blocks that it is given back.
void* take_memory(size_t bytes);
void give_back(void* memory, size_t bytes) noexcept;

template <class T>
struct scratch_allocator {
    using value_type = T;

    scratch_allocator() = default;
    template <class Other>
    scratch_allocator(const scratch_allocator<Other>&)
    {
    }

    T* allocate(size_t count) { return static_cast<T*>(take_memory(count * sizeof(T))); }
    void deallocate(T* values, size_t count) { give_back(values, count * sizeof(T)); }
    void construct(T*) {}
    template <class Other, class Value>
    void construct(Other* place, const Value& value)
    {
        *place = value;
    }

    bool operator==(const scratch_allocator&) const { return true; }
    bool operator!=(const scratch_allocator&) const { return false; }
};

/// An array of numbers that is cheap to make for each packet. Unless a value is given, they
/// start as anything.
template <class T>
using scratch = std::vector<T, scratch_allocator<T>>;

} // namespace gr::turbomimo
