// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/complex.h"

#include <array>
#include <vector>

namespace gr::turbomimo
{

constexpr int max_symbol_bits = 10;
constexpr int max_points = 1 << max_symbol_bits;

/// A run of a label's bits that can be demapped without the others.
struct label_part {
    int first_bit;
    int bits;
    /// The real and the imaginary part for each value of the bits. Empty where other bits set
    /// it.
    std::array<std::vector<float>, 2> along;

    int size() const { return 1 << bits; }
};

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
    /// imaginary part, as in square QAM.
    bool separable = false;
    /// If separable, the bits of the real part and those of the imaginary. Otherwise all at
    /// once.
    std::vector<label_part> parts;
    /// If the points are those of qam() at some scale, half the step between levels. Else 0.
    float gray_unit = 0;

    /// If separable, the values on the real (0) or imaginary (1) axis, by that axis's bits.
    const std::vector<float>& levels(int axis) const { return parts[axis].along[axis]; }

    /// Bit `index` of a label, 0 being the first.
    int bit(unsigned label, int index) const { return (label >> (bits - 1 - index)) & 1U; }
};

/// Square QAM of unit energy with 802.11's Gray labels: 2, 4, 16, 64, 256 or 1024 points.
std::vector<cfloat> qam(int size);

} // namespace gr::turbomimo
