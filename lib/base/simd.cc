// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/simd.h"
#include "base/require.h"

#include <hwy/targets.h>

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <cstdlib>

namespace gr::turbomimo
{
namespace
{

/// As on ARM, or with -march=native. Highway's dispatch tables then have one entry.
constexpr bool single_target = (HWY_TARGETS & (HWY_TARGETS - 1)) == 0;

std::vector<int64_t> usable_targets()
{
    // Highway would deny NEON to a Raspberry Pi 4, for want of AES, which no kernel uses.
    if (single_target)
        return {HWY_TARGETS};
    return hwy::SupportedAndGeneratedTargets();
}

std::string name_of(int64_t target)
{
    if (target == HWY_AVX3)
        return "avx512";
    if (target == HWY_SCALAR || target == HWY_EMU128)
        return "portable";
    std::string name = hwy::TargetName(target);
    std::transform(name.begin(), name.end(), name.begin(), ::tolower);
    return name.rfind("neon", 0) == 0 ? "neon" : name;
}

int64_t target_named(const std::string& name, const char* origin)
{
    std::string known;
    for (const int64_t target : usable_targets()) {
        if (name_of(target) == name)
            return target;
        known += " " + name_of(target);
    }
    throw std::invalid_argument(
        concat(origin, " '", name, "' is not available; this machine has:", known));
}

/// Kernels are called so often that even a static's guard shows.
std::atomic<int> known_index{-1};

struct choice {
    std::atomic<int64_t> target{0};
    hwy::ChosenTarget table;

    choice()
    {
        const char* forced = std::getenv("TURBOMIMO_ISA");
        set(forced && *forced ? target_named(forced, "TURBOMIMO_ISA")
                              : usable_targets().front());
    }

    void set(int64_t wanted)
    {
        target = wanted;
        table.Update(wanted);
        known_index = single_target ? 0 : static_cast<int>(table.GetIndex());
    }
};

choice& chosen()
{
    static choice instance;
    return instance;
}

} // namespace

std::vector<std::string> instruction_sets()
{
    std::vector<std::string> names;
    for (const int64_t target : usable_targets())
        names.push_back(name_of(target));
    return names;
}

std::string instruction_set() { return name_of(chosen().target); }

void set_instruction_set(const std::string& name)
{
    chosen().set(target_named(name, "instruction set"));
}

size_t dispatch_index()
{
    if (known_index.load(std::memory_order_relaxed) < 0)
        chosen(); // reports a wrong TURBOMIMO_ISA in any build
    return known_index.load(std::memory_order_relaxed);
}

} // namespace gr::turbomimo
