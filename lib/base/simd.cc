// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/simd.h"
#include "base/require.h"

#include <hwy/targets.h>

#include <algorithm>
#include <atomic>
#include <cstdlib>

namespace gr::turbomimo
{
namespace
{

std::string name_of(int64_t target)
{
    if (target == HWY_AVX3)
        return "avx512";
    if (target == HWY_SCALAR || target == HWY_EMU128)
        return "portable";
    std::string name = hwy::TargetName(target);
    std::transform(name.begin(), name.end(), name.begin(), ::tolower);
    return name;
}

int64_t target_named(const std::string& name, const char* origin)
{
    std::string known;
    for (const int64_t target : hwy::SupportedAndGeneratedTargets()) {
        if (name_of(target) == name)
            return target;
        known += " " + name_of(target);
    }
    throw std::invalid_argument(
        concat(origin, " '", name, "' is not available; this machine has:", known));
}

struct choice {
    std::atomic<int64_t> target{0};
    hwy::ChosenTarget table;

    choice()
    {
        const char* forced = std::getenv("TURBOMIMO_ISA");
        set(forced && *forced ? target_named(forced, "TURBOMIMO_ISA")
                              : hwy::SupportedAndGeneratedTargets().front());
    }

    void set(int64_t wanted)
    {
        target = wanted;
        table.Update(wanted);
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
    for (const int64_t target : hwy::SupportedAndGeneratedTargets())
        names.push_back(name_of(target));
    return names;
}

std::string instruction_set() { return name_of(chosen().target); }

void set_instruction_set(const std::string& name)
{
    chosen().set(target_named(name, "instruction set"));
}

size_t dispatch_index() { return chosen().table.GetIndex(); }

} // namespace gr::turbomimo
