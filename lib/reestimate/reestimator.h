// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "reestimate/channel_span.h"

#include <cstddef>

namespace gr::turbomimo
{

/// The passes over one frame, each under a channel and a noise that are estimated again from
/// the soft symbols. docs/reestimation.md gives the method.
class reestimator
{
public:
    /// `symbols`, `y` and `detector` must outlive it. It prepares the detector as it likes.
    reestimator(const reestimation& asked, const alphabet& symbols, size_t vectors,
                const channel_state& given, const cfloat* y, frame_detector& detector);
    reestimator(const reestimator&) = delete;
    reestimator& operator=(const reestimator&) = delete;

    /// If not, the frame must be detected as it was given.
    bool usable() const { return d_grid.usable(); }

    /// Gives it the LLRs of the frame as it was given, which saves the first pass a detection.
    void start_from(const float* extrinsic);

    /// Writes a pass's LLRs. A `hurried` pass keeps the last estimates.
    search_tally pass(pass_priors priors, float* extrinsic, effort limits, bool hurried);

    /// Whether the channel stands still, and the noise is as the front end said.
    bool calm() const;

    /// The Doppler shift at which Jakes's model moves as fast as this channel. It is 0 if no
    /// motion showed, and there is none without a symbol time.
    std::optional<double> doppler_hz() const;
    /// The strongest noise that the front end did not know of, over the signal, if there was
    /// any.
    std::optional<double> burst_db() const;
    /// The transmitters' own noise over their signal, if it showed.
    std::optional<double> evm_db() const;

private:
    channel_span begin(int index, const channel_snapshot& start, pass_llrs& llrs);
    bool has_lost(const channel_span& span, const channel_snapshot& start) const;

    frame_grid d_grid;
    double d_symbol_time;
    int d_span_count;
    bool d_moving;
    bool d_detected = false; ///< the first span, as it was given
    std::vector<channel_span> d_spans;
    scratch<float> d_extrinsic; ///< of the last pass
    search_tally d_tally;       ///< of this one
};

} // namespace gr::turbomimo
