// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/turbomimo/conv_code.h>
#include <gnuradio/turbomimo/ldpc_code.h>
#include <gnuradio/turbomimo/user_code.h>

#include <complex>
#include <memory>
#include <optional>
#include <vector>

namespace gr::turbomimo
{

class alphabet;
class channel_code;
class constellation;

/// How a decoder tells that a frame is right. Those after crc32 only name a check, which the
/// decoder block hands to the frame.
enum class frame_check : uint8_t {
    none,
    crc32,         ///< 32 bits after the information bits
    wifi,          ///< the bits are a scrambled 802.11 SERVICE field and one MPDU
    wifi_ampdu,    ///< likewise, with an A-MPDU
    wifi_sounding, ///< the bits mean nothing: the frame only carries its tag
    link,          ///< the bits are a packet of ofdm_transmitter
};

/// How information bits become a frame of symbol vectors: check, code, puncturing,
/// interleaver, mapping. Immutable, and cheap to copy.
///
/// A train is several frames back to back, which the blocks handle as one. The parameters give
/// the sizes of each frame, and the methods those of the train.
class frame_format
{
public:
    static constexpr int max_streams = 8;
    static constexpr int max_vectors = 1 << 20;      ///< of each frame
    static constexpr int max_channel_bits = 1 << 24; ///< of a train
    static constexpr int max_encoders = 6;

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
        /// Each frame of a train has its own CRC, termination and interleaver. A handed check
        /// sees the information bits of them all.
        int frames = 1;
        /// Convolutional encoders, each with its own tail and puncturing. Input bit i goes to
        /// encoder i % encoders, and punctured bit j comes from encoder j % encoders.
        int encoders = 1;
        /// Gives each frame a CRC-32 whatever `check` is.
        bool crc = false;
        /// Takes the place of `code`, `puncture`, `terminated` and `encoders`.
        std::optional<ldpc_code> ldpc = std::nullopt;
        /// Of `ldpc` or `user`. 0 takes as many as fit, or as few as hold `info_bits`. LDPC
        /// codewords are shortened evenly to the information that there is.
        int codewords = 0;
        /// The codewords are punctured or repeated evenly to this many bits. 0 does neither.
        int sent_bits = 0;
        /// A constellation for each stream, in place of `points`.
        std::vector<std::vector<std::complex<float>>> stream_points = {};
        /// Your own code, in place of `code` or `ldpc`. Its codewords are sent whole, and zeros
        /// fill what the information leaves of them.
        std::shared_ptr<const user_code> user = nullptr;
    };

    /// Throws std::invalid_argument, naming the parameter at fault.
    explicit frame_format(parameters p);

    /// The permutation that a seed stands for; the same on every platform and release.
    static std::vector<int32_t> random_interleaver(size_t length, uint64_t seed);

    /// A train of `frames` frames like each of this format's. It shares this one's tables.
    frame_format train(int frames, frame_check check) const;

    const parameters& params() const;
    /// Like params(), but `frames`, `check` and `crc` may be another train's. Never copies.
    const parameters& frame_params() const;
    /// Of the first stream.
    const constellation& symbols() const;
    const alphabet& vector_symbols() const;
    /// The code of each frame.
    const channel_code& coding() const;
    int streams() const { return frame_params().streams; }
    int frames() const { return d_frames; }
    int vectors() const { return d_frames * frame_params().vectors; }
    int info_bits() const { return d_frames * frame_params().info_bits; }
    const conv_code& code() const { return frame_params().code; }
    frame_check check() const { return d_check; }
    /// Whether each frame ends in a CRC-32.
    bool crc() const
    {
        return frame_params().crc || frame_params().check == frame_check::crc32;
    }
    /// Of the first stream.
    int bits_per_symbol() const;
    int bits_per_vector() const;
    /// LLRs that the detector gives per frame.
    int channel_bits() const { return vectors() * bits_per_vector(); }
    /// The encoder's input: information, CRC and tail bits.
    int steps() const;
    /// A convolutional code's output before puncturing, or the codewords' bits that are sent.
    int coded_bits() const;

    /// info_bits() bits, one per byte, to vectors() * streams() symbols.
    void encode(const uint8_t* bits, std::complex<float>* out) const;
    /// The same `count` times over, with one call to the code.
    void encode(const uint8_t* bits, size_t count, std::complex<float>* out) const;
    /// channel_bits() LLRs to coded_bits() in encoder order; punctured bits get 0.
    void deinterleave(const float* channel, float* coded) const;
    /// The same for LLRs in a byte each.
    void deinterleave(const int8_t* channel, int8_t* coded) const;
    /// coded_bits() LLRs to channel_bits(); bits left over get 0.
    void interleave(const float* coded, float* channel) const;

private:
    struct layout;
    struct train_parameters;
    std::shared_ptr<const layout> d_layout;
    std::shared_ptr<train_parameters> d_train; ///< only from train()
    int d_frames;
    frame_check d_check;
};

} // namespace gr::turbomimo
