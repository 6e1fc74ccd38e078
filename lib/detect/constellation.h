// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/complex.h"

#include <vector>

namespace gr::turbomimo
{

constexpr int max_symbol_bits = 8;
constexpr int max_points = 1 << max_symbol_bits;

/// Labelled points, with the tables that the detectors work from.
class constellation
{
public:
    explicit constellation(const std::vector<cfloat>& points);

    int bits = 0;
    int size = 0;
    float mean_energy = 0;
    float peak_energy = 0;
    /// By label, padded with zeros to a whole SIMD register.
    std::vector<float> re, im;
    /// (peak - |s|²) / mean energy: what regularised QR must add back. Infinite in the padding.
    std::vector<float> energy_gap;
    /// True for BPSK, and where the first half of a label sets the real part and the second the
    /// imaginary part, as in square QAM. The levels are then indexed by those bits.
    bool separable = false;
    std::vector<float> re_levels, im_levels;

    /// Bit `index` of a label, 0 being the first.
    int bit(unsigned label, int index) const { return (label >> (bits - 1 - index)) & 1U; }
};

/// Square QAM of unit energy with 802.11's Gray labels: 2, 4, 16, 64 or 256 points.
std::vector<cfloat> qam(int size);

} // namespace gr::turbomimo
