// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex> // for __GLIBC__

/// Compiles a function and all that it calls a second time, for AVX2, and lets the loader
/// choose. The front end's loops are plain C++, which the compiler vectorises well enough.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define TURBOMIMO_WIDE __attribute__((target_clones("arch=x86-64-v3", "default"), flatten))
#else
#define TURBOMIMO_WIDE
#endif
