// SPDX-License-Identifier: GPL-3.0-or-later
// The choice of instruction set, made at run time.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

namespace gr::turbomimo
{

/// The most float lanes of any instruction set. Arrays are padded to it.
constexpr int max_lanes = 16;

/// The sets that this build has and this processor runs, fastest first.
std::vector<std::string> instruction_sets();
/// The set in use: the fastest, unless TURBOMIMO_ISA or set_instruction_set names another.
std::string instruction_set();
void set_instruction_set(const std::string& name);

/// The index of the set in use in Highway's dispatch tables.
size_t dispatch_index();

} // namespace gr::turbomimo

#define TURBOMIMO_DISPATCH(function) HWY_DISPATCH_TABLE(function)[dispatch_index()]
