// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/worker_pool.h"
#include "blocks/plumbing/pdu_collector.h"
#include "blocks/plumbing/protocol.h"
#include "blocks/plumbing/vector_recycler.h"
#include "frame/pass_decoder.h"

namespace gr::turbomimo
{

/// Whether decoding may take any time at all.
bool runs_users_code(const frame_format& format);

/// What one pass made of a frame.
struct decoded_frame {
    explicit decoded_frame(pass_tag pass) : tag(std::move(pass)) {}

    const frame_format& format() const { return tag.format.format; }
    /// Whether its code has failed, or there is a check of any kind that it has not passed.
    bool failed() const;
    /// One PDU of bits, or one per packet that a handed check found. The results are added to
    /// `meta`.
    void append_pdus(fields meta, std::vector<flat_pdu>& out) const;

    pass_tag tag;
    frame_progress progress;
    bool again = false; ///< the same pass has had a trial
    bool wants_more = false;
    /// For the detector's next pass; null if there is to be none, or this was a trial.
    pmt::pmt_t priors;
    std::optional<code_error> error; ///< of a user's code, which ends the frame
    /// Of a link's packet that has failed its last pass: they may show it to be a known one.
    std::vector<float> llrs;
};

/// pass_decoders that find each frame's check, and answer in PMTs. With several threads, they
/// take a batch of frames at once.
class frame_decoder
{
public:
    explicit frame_decoder(decoder_options options) : d_options(options) { set_threads(1); }

    void set_threads(int threads);

    /// `llrs` must last until decode(). Takes what it can use from `earlier`, the same frame's
    /// last pass.
    void add(pass_tag tag, const float* llrs, decoded_frame* earlier);
    bool full() const;
    bool holds(int64_t frame) const;

    /// The passes that were added, in order. They stay until the next call.
    std::vector<decoded_frame>& decode();

private:
    struct slot {
        pass_decoder decoder;
        vector_recycler priors{};
        const float* llrs = nullptr;

        void decode(decoded_frame& frame);
        void decode(decoded_frame& frame, const pass_request& request);
    };

    decoder_options d_options;
    std::vector<slot> d_slots;
    std::vector<decoded_frame> d_batch, d_decoded;
    std::optional<worker_pool> d_pool;
};

} // namespace gr::turbomimo
