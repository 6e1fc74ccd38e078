// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/constellation.h"

#include <array>
#include <cstddef>
#include <cstdint>

namespace gr::turbomimo
{

constexpr int max_levels = 8;
constexpr int max_vector_bits = max_levels * max_symbol_bits;

/// What a symbol vector can be: a constellation for each stream. A vector's bits are ordered by
/// stream.
class alphabet
{
public:
    /// Takes the points of each stream, or one set for all.
    alphabet(const std::vector<std::vector<cfloat>>& points, int stream_count);

    const constellation& operator[](int stream) const { return d_sets[uniform() ? 0 : stream]; }
    /// Whether all streams have the same constellation.
    bool uniform() const { return d_sets.size() == 1; }
    int first_bit(int stream) const { return d_first_bit[stream]; }

    /// Maps the bits of `vectors` vectors, one per byte, to their symbols.
    void map(const uint8_t* from, size_t vectors, cfloat* to) const;

    int streams;
    int bits = 0;          ///< of a vector
    float peak_energy = 0; ///< of any stream
    bool separable = true; ///< on every stream

private:
    std::vector<constellation> d_sets;
    std::array<int, max_levels> d_first_bit{};
};

} // namespace gr::turbomimo
