// SPDX-License-Identifier: GPL-3.0-or-later
// The one interface behind which a frame finds its code.
#pragma once

#include "base/poll.h"
#include "code/known_bits.h"
#include <gnuradio/turbomimo/conv_code.h>
#include <gnuradio/turbomimo/ldpc_code.h>

namespace gr::turbomimo
{

struct decoder_options {
    /// For LDPC, log_map is the sum-product reference, and the others are the SIMD kernel.
    bcjr_metric metric = bcjr_metric::max_log;
    int sweeps = ldpc_code::default_sweeps;
};

/// Frames to decode. Words that are `settled` are skipped, and their outputs left alone.
struct code_task {
    const float* llrs; ///< (frames, coded_bits)
    size_t frames;
    uint8_t* settled; ///< (frames, words); a code that checks itself sets those that hold
    uint8_t* bits;    ///< (frames, steps); may be null unless the code checks itself
    float* extrinsic; ///< like llrs, or null
    /// Words that settle need their extrinsic LLRs too.
    bool always_soft;
    decoder_options options;
    const poll_hook& poll;
    /// Decoding may stop at the first word that fails, since better LLRs will follow.
    bool trial = false;
    /// Of a single frame, or null. What they determine may be skipped as a settled word is.
    const known_bits* known = nullptr;
};

/// What a pass's LLRs foretell, by their cutoff rate over the code's rate. These are a
/// convolutional code's, measured on 802.11n's rates 1/2 to 5/6.
struct headroom_marks {
    /// A cutoff rate is at least half the capacity, so no code works below this.
    static constexpr double capacity = 0.5;

    double checks = 1.04;   ///< above it, a frame checks at once more often than not
    double fails = 0.97;    ///< below it, a long frame all but never checks on its first pass
    double hopeless = 0.95; ///< below it, nor on any other
};

/// A code at the size of one frame. The frame is one or more words, each decoded on its own.
class channel_code
{
public:
    virtual ~channel_code() = default;

    /// The encoder's input: the frame's bits, then the places of any tail.
    virtual size_t steps() const = 0;
    virtual size_t coded_bits() const = 0;
    virtual size_t words() const { return 1; }
    /// The first coded bit of a word; for words(), the end of the last.
    virtual size_t word_start(size_t word) const { return word * coded_bits(); }
    /// The same for its input bits.
    virtual size_t input_start(size_t word) const { return word * steps(); }
    /// The coded bits that decoding skips if these input bits are known.
    virtual bit_range determined_by(bit_range) const { return {}; }
    /// Whether decode() can tell by itself that a word is right.
    virtual bool checks_itself() const { return false; }
    virtual headroom_marks marks() const { return {}; }
    /// The factor on its extrinsic LLRs that serves the loop best.
    virtual float feedback_scale() const { return 1; }

    /// (frames, steps) bits, one per byte, to (frames, coded_bits).
    virtual void encode(const uint8_t* bits, size_t frames, uint8_t* coded) const = 0;

    /// Short cuts to `bits` alone, which return false where they give none. A guess is the
    /// cheaper, and reads levels in place of the LLRs, but only a check can vouch for it. A
    /// decision is what decode() would give.
    virtual bool would_guess(const code_task& task) const = 0;
    virtual bool guess(const code_task& task, const int8_t* levels) const = 0;
    /// A guess with the task's `extrinsic` too.
    virtual bool guess_softly(const code_task&, const int8_t*) const { return false; }
    virtual bool decide(const code_task&) const { return false; }

    virtual void decode(const code_task& task) const = 0;
};

} // namespace gr::turbomimo
