// SPDX-License-Identifier: GPL-3.0-or-later
// The tags and messages of the loop, as docs/blocks.md describes them. The parsers accept any
// PMT, and throw std::invalid_argument with the cause for one that is malformed.
#pragma once

#include "blocks/plumbing/copy_tag.h"
#include "blocks/plumbing/format_dictionary.h"
#include "blocks/plumbing/reestimate_tag.h"
#include "detect/frame_detector.h"

namespace gr::turbomimo
{

/// The tag "frame", on the first vector of a frame.
struct frame_tag {
    /// A stream item has `antennas` values. Leaves in `entries` those that the detector has no
    /// use for.
    frame_tag(fields& entries, int antennas, format_cache& formats);

    /// Points into the tag.
    channel_state state() const;
    /// The values of y in the frame.
    size_t samples() const { return static_cast<size_t>(format.format.vectors()) * rx; }

    tagged_format format;
    int rx; ///< the length of a received vector, which is a whole number of stream items
    pmt::pmt_t channel;
    size_t tones;                     ///< of `channel`
    double noise_var = 0;             ///< the mean over tones and antennas
    std::vector<double> variances;    ///< by tone, if given so
    std::vector<cdouble> covariances; ///< (1 or tones, rx, rx), if given so
    bool live;                        ///< it has a backlog, if only of 0
    double backlog;
    bool soft_symbols;
    std::shared_ptr<const reestimation> reestimate; ///< null unless asked for
    std::optional<copy_label> label;

private:
    void read_noise(const fields& entries);
    void add_transmit_noise(const pmt::pmt_t& value);
};

/// The tag "pass", on the first LLR of a pass over a frame.
struct pass_tag {
    explicit pass_tag(tagged_format given) : format(std::move(given)) {}
    pass_tag(const fields& entries, format_cache& formats);
    fields entries() const;

    tagged_format format;
    int64_t frame = 0;
    int64_t pass = 1;
    bool last = true;
    bool trial = false; ///< if it fails its check, the same pass comes again
    int64_t oldest = 0; ///< no earlier frame will get another pass
    int64_t nodes = 0;
    int64_t budget_hits = 0;
    pmt::pmt_t meta = fields().packed(); ///< a dictionary, packed or not, unless malformed
};

/// A message to the port "feedback".
struct feedback_message {
    feedback_message(int64_t frame_number, int64_t pass_number, pmt::pmt_t llrs)
        : frame(frame_number), pass(pass_number), priors(std::move(llrs))
    {
    }
    explicit feedback_message(const fields& entries);
    fields entries() const;

    int64_t frame;
    int64_t pass;
    pmt::pmt_t priors;  ///< an f32vector unless malformed; null for "done" and "again"
    bool again = false; ///< a trial failed
};

/// Several in one message, which only our detector can read.
struct feedback_burst final : pmt::pmt_base {
    explicit feedback_burst(std::vector<feedback_message> all) : messages(std::move(all)) {}
    std::vector<feedback_message> messages;
};

} // namespace gr::turbomimo
