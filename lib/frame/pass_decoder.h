// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "code/channel_code.h"
#include "frame/packet_check.h"
#include <gnuradio/turbomimo/frame_format.h>

namespace gr::turbomimo
{

/// What the passes so far have made of a frame, or of a train of them.
struct frame_progress {
    /// The information bits, if `decided`. Leaves nothing for a further pass.
    std::vector<uint8_t> take_info(const frame_format& format);
    void copy_info(const frame_format& format, uint8_t* info) const;
    void set_info(const frame_format& format, const uint8_t* info);
    bool all_settled() const;

    std::vector<uint8_t> bits;    ///< (frames, steps)
    std::vector<uint8_t> settled; ///< (frames, words): known to be right, so not decoded again
    known_bits known;             ///< likewise, from a handed check of a single frame
    checked_packets contents;     ///< from a handed check
    bool decided = false;         ///< false after an early pass that has no check to make
    bool passed = false;          ///< by the strongest check that there is
    bool finished = false;        ///< another pass would change nothing
};

struct pass_request {
    bool last;
    packet_check check = nullptr;
    bool use_crc = true;
    bool always_decide = false;
    /// The LLRs are a cheap detector's. If they fail, better ones follow, and need no priors.
    bool trial = false;
};

/// Decodes and checks one pass over a frame, doing no more work than its outcome needs.
class pass_decoder
{
public:
    explicit pass_decoder(decoder_options options);

    /// `progress` is fresh, or from an earlier pass over the same frame. Returns whether
    /// another pass should follow. Then write_priors() has what it needs, unless this was a
    /// trial.
    bool decode(const frame_format& format, const float* llrs, const pass_request& request,
                frame_progress& progress, const poll_hook& poll = {});
    /// After decode() or write_priors() has thrown: ends the frame as a failure, with the bits
    /// of an earlier pass, or zeros.
    void give_up(const frame_format& format, const pass_request& request,
                 frame_progress& progress);
    /// A bit that is known to be right gets ±certain_llr, and the next pass does not need its
    /// LLR.
    void write_priors(const frame_format& format, const frame_progress& progress,
                      float* priors);

    /// Every channel bit's extrinsic LLR, with no check and no short cut.
    void transfer(const frame_format& format, const float* llrs, float* extrinsic,
                  const poll_hook& poll);

private:
    bool guess(const frame_format& format, const float* llrs, const code_task& task,
               const pass_request& request, frame_progress& progress);
    void soften(const frame_format& format, std::vector<uint8_t> settled,
                const poll_hook& poll);
    bool judge(const frame_format& format, const pass_request& request,
               frame_progress& progress);

    decoder_options d_options;
    std::vector<float> d_coded, d_extrinsic;
    std::vector<int8_t> d_channel_levels, d_coded_levels;
    std::vector<uint8_t> d_bits;
};

} // namespace gr::turbomimo
