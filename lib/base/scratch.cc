// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/scratch.h"

#include <hwy/base.h>

#include <algorithm>
#include <array>
#include <new>

namespace gr::turbomimo
{
namespace
{

#ifndef __has_feature
constexpr bool sanitised = HWY_IS_ASAN;
#else
constexpr bool sanitised = __has_feature(address_sanitizer);
#endif

constexpr std::align_val_t cache_line{64};
/// Blocks are kept in powers of two, from 256 bytes to 256 kB. A sanitiser has to see each
/// one's true size and life.
constexpr int least_bits = 8;
constexpr size_t sizes = sanitised ? 0 : 11;
/// Of a size. A packet's reading has about 16 blocks at once, and estimating again has a few
/// small ones for each symbol.
constexpr size_t least_kept = 16;
constexpr size_t most_kept = 256;
constexpr size_t kept_bytes = size_t{1} << 19;

size_t shelf_for(size_t bytes)
{
    return 64 - least_bits -
           hwy::Num0BitsAboveMS1Bit_Nonzero64((bytes - 1) | ((1U << least_bits) - 1));
}

struct shelf {
    size_t count, room;
    std::array<void*, most_kept> blocks;
};

/// With no destructor, it is still there for whatever outlives the thread's `keeper`.
thread_local std::array<shelf, sizes> shelves;

/// Shelves have room only while there is one to empty them.
struct keeper {
    keeper()
    {
        for (size_t index = 0; index < shelves.size(); ++index)
            shelves[index].room =
                std::clamp(kept_bytes >> (index + least_bits), least_kept, most_kept);
    }
    ~keeper()
    {
        for (shelf& each : shelves)
            for (each.room = 0; each.count > 0;)
                ::operator delete(each.blocks[--each.count], cache_line);
    }
};

} // namespace

void* take_memory(size_t bytes)
{
    const size_t index = shelf_for(bytes);
    if (index >= shelves.size())
        return ::operator new(bytes, cache_line);
    if (shelf& own = shelves[index]; own.count > 0)
        return own.blocks[--own.count];
    thread_local const keeper of_this_thread;
    return ::operator new (size_t{1} << (index + least_bits), cache_line);
}

void give_back(void* memory, size_t bytes) noexcept
{
    const size_t index = shelf_for(bytes);
    if (index < shelves.size())
        if (shelf& own = shelves[index]; own.count < own.room) {
            own.blocks[own.count++] = memory;
            return;
        }
    ::operator delete(memory, cache_line);
}

} // namespace gr::turbomimo
