// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "air/rows.h"

#include <array>
#include <cstdint>

namespace gr::turbomimo::air
{

/// Gaussian noise from O'Neill's PCG64, by Marsaglia and Tsang's ziggurat. It spends the bits
/// as NumPy's Generator does for float32, so that a seed gives the same values, but it is
/// several times as fast.
class noise
{
public:
    /// The generator's state and its increment, each with the high half first.
    using seed = std::array<uint64_t, 4>;

    explicit noise(const seed& state) : d_state(state) {}

    /// Adds noise of this RMS, drawn for one instant after another.
    void add(const rows& samples, float rms);

private:
    void refill();
    uint32_t word();
    float uniform() { return static_cast<float>(word() >> 8) / (1 << 24); }
    /// For the few words that do not fall wholly under the curve. False if it is rejected.
    bool settle(uint32_t bits, float& value);
    void draw(float* out, size_t count);

    seed d_state;
    std::array<uint32_t, 1024> d_words{};
    size_t d_used = d_words.size();
    row_store d_values;
};

} // namespace gr::turbomimo::air
