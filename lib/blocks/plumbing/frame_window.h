// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/plumbing/protocol.h"
#include "frame/copy_store.h"
#include "frame/harq_receiver.h"

namespace gr::turbomimo
{

/// A frame inside the detector, from its tag to its last pass.
struct frame_in_flight {
    /// Before each pass a frame is `queued`, until the window admits it.
    enum class stage : uint8_t { arriving, queued, ready, waiting, finished };

    frame_in_flight(const detector_options& options, std::optional<bool> shortcuts)
        : receiver(options, shortcuts)
    {
    }
    const frame_format& format() const { return tag->format.format; }

    std::optional<frame_tag> tag;
    int64_t number = 0;
    stage state = stage::arriving;
    harq_receiver receiver;
    copy_store::place place{}; ///< if its tag has a label
    bool offered = false;      ///< its receiver has the kept copies
    pass_report latest;
    int counted_pass = 0;
    search_tally tally; ///< over all passes
    pmt::pmt_t priors;  ///< which the receiver reads
    pmt::pmt_t meta;
    std::vector<cfloat> y;
    size_t received = 0;   ///< values of y
    float* llrs = nullptr; ///< where this pass's go
    bool wants_symbols = false;
    std::vector<cfloat> symbol_mean; ///< (vectors, streams) after the latest pass, if wanted
    std::vector<float> symbol_var;
};

/// The frames in flight, in order. Its bounds also bound the decoder's reordering and the
/// feedback queue, which GNU Radio does not limit.
class frame_window
{
public:
    frame_window(detector_options options, std::optional<bool> shortcuts, int antennas,
                 size_t threads);

    bool has_room() const;
    /// About how many stream items it has room for, if the next frames are like the last.
    size_t items_wanted();
    /// Starts the next frame. Throws if it is too large for the detector.
    frame_in_flight& open(frame_tag tag);
    /// The frame whose vectors are still coming in, if any.
    frame_in_flight* arriving();
    frame_in_flight* find(int64_t number);
    int64_t oldest() const { return d_next_number - static_cast<int64_t>(d_frames.size()); }
    size_t count(frame_in_flight::stage state) const;

    /// Makes the queued frames ready, but for those that must first know whether an earlier
    /// copy of their packet fails.
    void admit(const frame_effort& allowed);
    /// After a frame's last pass. One that is not known to have `checked` is kept for HARQ.
    void finish(frame_in_flight& frame, bool checked);
    /// Lets go of the finished frames that no unfinished one precedes.
    void retire();
    /// Forgets every frame, and returns how many were unfinished.
    size_t clear();

    /// The vectors of the oldest frames that are ready, as many as have at most `llrs`.
    size_t ready_within(size_t llrs) const;
    /// The oldest frames that are ready for a pass, about `vectors` in all.
    std::vector<frame_in_flight*> ready(size_t vectors);

    auto begin() { return d_frames.begin(); }
    auto end() { return d_frames.end(); }

private:
    bool offer_copies(frame_in_flight& frame);

    detector_options d_options;
    std::optional<bool> d_shortcuts;
    int d_antennas; ///< values in a stream item
    std::deque<std::unique_ptr<frame_in_flight>> d_frames;
    std::vector<std::unique_ptr<frame_in_flight>> d_spare; ///< keep their memory
    copy_store d_kept;
    size_t d_most_entries;
    size_t d_most_frames = 2; ///< if all are like the last
    size_t d_vectors = 0;
    size_t d_last_size = 1; ///< in stream items
    int64_t d_next_number = 0;
};

} // namespace gr::turbomimo
