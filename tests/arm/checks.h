// SPDX-License-Identifier: GPL-3.0-or-later
// The kernels against references, where there is no Python to run the test suite. To add a
// check, define a `check` in any file of this folder.
#pragma once

#include "base/complex.h"

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <random>
#include <vector>

namespace gr::turbomimo
{

/// Registers a function, which throws (through `require`) if it finds a fault.
struct check {
    check(const char* title, void (*body)()) : name(title), run(body) { all().push_back(this); }

    static std::vector<const check*>& all()
    {
        static std::vector<const check*> checks;
        return checks;
    }

    const char* name;
    void (*run)();
};

/// Seeded test data.
class draws
{
public:
    float normal() { return d_normal(d_engine); }
    cfloat noise(float variance)
    {
        return std::sqrt(variance / 2) * cfloat{normal(), normal()};
    }

    std::vector<uint8_t> bits(size_t count)
    {
        std::vector<uint8_t> drawn(count);
        for (uint8_t& bit : drawn)
            bit = d_engine() & 1U;
        return drawn;
    }

    /// Sends `symbols` through a new square Rayleigh matrix for each vector, kept in `H`.
    std::vector<cfloat> fade(const std::vector<cfloat>& symbols, size_t streams, float variance,
                             std::vector<cfloat>& H)
    {
        std::vector<cfloat> y(symbols.size());
        H.clear();
        for (size_t row = 0; row < y.size(); ++row) {
            y[row] = noise(variance);
            for (size_t s = 0; s < streams; ++s)
                y[row] += H.emplace_back(noise(1)) * symbols[row - row % streams + s];
        }
        return y;
    }

private:
    std::mt19937 d_engine{1}; // NOLINT: the same data in every run
    std::normal_distribution<float> d_normal;
};

} // namespace gr::turbomimo
