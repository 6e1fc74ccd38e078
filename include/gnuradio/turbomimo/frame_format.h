// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/turbomimo/conv_code.h>

#include <complex>
#include <memory>
#include <vector>

namespace gr::turbomimo
{

class constellation;

/// How a decoder tells that a frame is right.
enum class frame_check : uint8_t {
    none,
    crc32,     ///< 32 bits after the information bits
    wifi,      ///< the bits are a scrambled 802.11 SERVICE field and one MPDU
    wifi_ampdu ///< likewise, with an A-MPDU
};

/// How information bits become a frame of symbol vectors: check, code, puncturing,
/// interleaver, mapping. Immutable, and cheap to copy.
class frame_format
{
public:
    static constexpr int max_streams = 8;
    static constexpr int max_vectors = 1 << 20;
    static constexpr int max_channel_bits = 1 << 24;

    struct parameters {
        int streams = 1;
        /// The index of a point is its label, first bit most significant.
        std::vector<std::complex<float>> points;
        conv_code code;
        int vectors = 1;
        /// Channel bit i is punctured coded bit interleaver[i]. One that is shorter than the
        /// frame repeats block by block; an empty one leaves the order alone.
        std::vector<int32_t> interleaver;
        /// Repeats over the encoder's output; 0 drops a bit. Empty keeps them all.
        std::vector<uint8_t> puncture;
        frame_check check = frame_check::none;
        bool terminated = true;
        /// 0 takes as many as fit. Channel bits left over carry no information.
        int info_bits = 0;
    };

    /// Throws std::invalid_argument, naming the parameter at fault.
    explicit frame_format(parameters p);

    /// The permutation that a seed stands for; the same on every platform and release.
    static std::vector<int32_t> random_interleaver(size_t length, uint64_t seed);

    const parameters& params() const;
    const constellation& symbols() const;
    int streams() const { return params().streams; }
    int vectors() const { return params().vectors; }
    int info_bits() const { return params().info_bits; }
    const conv_code& code() const { return params().code; }
    int bits_per_symbol() const;
    /// LLRs that the detector gives per frame.
    int channel_bits() const { return vectors() * streams() * bits_per_symbol(); }
    /// Trellis steps: information, CRC and tail bits.
    int steps() const;
    /// Length of the encoder's output before puncturing.
    int coded_bits() const { return steps() * code().outputs(); }

    /// info_bits() bits, one per byte, to vectors() * streams() symbols.
    void encode(const uint8_t* bits, std::complex<float>* out) const;
    /// channel_bits() LLRs to coded_bits() in encoder order; punctured bits get 0.
    void deinterleave(const float* channel, float* coded) const;
    /// coded_bits() LLRs to channel_bits(); bits left over get 0.
    void interleave(const float* coded, float* channel) const;

private:
    struct layout;
    std::shared_ptr<const layout> d_layout;
};

} // namespace gr::turbomimo
