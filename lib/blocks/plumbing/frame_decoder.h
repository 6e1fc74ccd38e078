// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/plumbing/protocol.h"
#include "blocks/plumbing/vector_recycler.h"
#include "frame/pass_decoder.h"

namespace gr::turbomimo
{

/// What one pass made of a frame.
struct decoded_frame {
    explicit decoded_frame(pass_tag pass) : tag(std::move(pass)) {}

    const frame_format& format() const { return tag.format.format; }
    /// Whether there is a check, of any kind, that the frame has not passed.
    bool failed() const;
    /// One PDU of bits, or one per packet that a handed check found. The results are added to
    /// `meta`.
    void append_pdus(fields& meta, std::vector<pmt::pmt_t>& out) const;

    pass_tag tag;
    frame_progress progress;
    bool wants_more = false;
    /// For the detector's next pass; null if there is to be none, or this was a trial.
    pmt::pmt_t priors;
};

/// A pass_decoder that finds each frame's check, and answers in PMTs.
class frame_decoder
{
public:
    explicit frame_decoder(decoder_options options) : d_decoder(options) {}

    /// Takes what it can use from `earlier`, the same frame's last pass.
    decoded_frame decode(pass_tag tag, const float* llrs, decoded_frame* earlier = nullptr);

private:
    pass_decoder d_decoder;
    vector_recycler d_priors;
};

} // namespace gr::turbomimo
