// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/worker_pool.h"
#include "frame/effort_controller.h"
#include "frame/prospects.h"
#include "reestimate/reestimator.h"
#include <gnuradio/turbomimo/frame_format.h>

#include <memory>
#include <optional>
#include <vector>

namespace gr::turbomimo
{

constexpr int max_iterations = 64;

/// One copy of a frame, as a front end gives it. What it points to must last until the frame's
/// last pass.
struct received_frame {
    const frame_format* format = nullptr;
    const cfloat* y = nullptr; ///< (vectors, rx)
    channel_state channel{};
    const reestimation* reestimate = nullptr; ///< null unless the front end asks for it
    double budget = 0;             ///< in seconds of work, for all passes; 0 for no bound
    const float* priors = nullptr; ///< for the first pass
};

/// Where a pass goes, and what may help with it.
struct pass_output {
    float* llrs;                 ///< (channel_bits)
    const poll_hook& poll;       ///< may throw, after which abandon() is due
    worker_pool* pool = nullptr; ///< shares a search of the frame as given
};

/// What a pass was. Work that a pass threw away is in its tally too.
struct pass_report {
    int pass = 0;       ///< from 1
    bool trial = false; ///< if it does not check, the same pass is made again
    bool last = false;  ///< it wants no answer
    bool reestimated = false;
    bool fallback = false;    ///< under the channel as given, after estimating it again failed
    bool over_budget = false; ///< this is the first pass that the frame's budget has cut
    search_tally tally;       ///< its erasures are those that no earlier pass has reported
};

/// All that is decided about one frame on the detector's side of the loop: which detector each
/// pass takes, under which model of the channel, how much it may spend, and whether it is the
/// last. The detector block and the simulator both drive it so:
///
///     open(frame);
///     while (!next_pass(effort, output).last && the decoder wants more)
///         answer(the decoder's priors);
class frame_receiver
{
public:
    /// With `shortcuts`, cheaper detectors come first for a frame that has a check. If that is
    /// left open, they do not, but overload may take LMMSE for a first pass.
    frame_receiver(const detector_options& options, std::optional<bool> shortcuts);

    void open(const received_frame& frame);
    pass_report next_pass(const frame_effort& allowed, const pass_output& output);
    /// The last pass did not check. `priors` may be null, and must last until the next answer
    /// to a pass that was no trial. A trial's are not used.
    void answer(const float* priors);
    /// Forgets a pass that was broken off, or not sent, so that it can be made again.
    void abandon();
    /// Lets go of what is large.
    void close() { d_estimator.reset(); }

    /// A guess at the next pass, by which work is shared among threads.
    struct forecast {
        double microseconds;
        bool may_grow;  ///< a dearer detector may follow at once
        bool divisible; ///< a pool can share it
    };
    forecast next(const frame_effort& allowed) const;
    /// Before the first pass: false if that cannot be the last.
    bool may_end_at_once(const frame_effort& allowed) const;
    /// The same guess for the pass that was made last.
    double latest_microseconds() const { return usual_microseconds(ladder[d_rung], d_model); }

    /// The priors that went into the last pass, or null.
    const float* priors() const { return d_model == model::given_afresh ? nullptr : d_priors; }
    /// Null unless the channel has been estimated again.
    const reestimator* estimator() const { return d_estimator.get(); }

private:
    enum class model : uint8_t { given, given_afresh, reestimated, latest };
    struct situation;
    struct rung {
        std::optional<algorithm> shortcut; ///< or else the best that the frame can afford
        model under; ///< `latest` is `given` until the frame is estimated again
        bool (*offered)(const situation&);
        bool (*is_trial)(const situation&);
        /// The LLRs are thrown away, and the next rung is tried, below this headroom.
        double (*needs)(const situation&);
    };
    static const rung ladder[];

    situation now(const frame_effort& allowed) const;
    bool takes_shortcuts() const;
    float prior_scale() const;
    size_t first_offered(const situation& state) const;
    search_tally go_down_ladder(const frame_effort& allowed, const pass_output& output);
    bool gives_up(const situation& state, float* llrs);
    bool is_last(const frame_effort& allowed, float* llrs);
    std::optional<search_tally> detect_on(const rung& step, const situation& state,
                                          const pass_output& output);
    std::optional<search_tally> take_shortcut(algorithm method, double needed, effort limits,
                                              float* llrs);
    search_tally search_as_given(const effort& limits, const pass_output& output);
    algorithm best_affordable(const situation& state, effort& limits);
    bool beyond_capacity();
    bool suits_soft_detection();
    bool refits(const situation& state);
    bool start_estimating();
    double headroom_of(float* llrs, float llr_max, std::optional<size_t> vectors = {}) const;
    double usual_microseconds(const rung& step, model under) const;
    double upkeep(bool reestimated) const;
    void spend(algorithm method, size_t vectors, int64_t nodes);

    const std::optional<bool> d_shortcuts;
    frame_detector d_detector;

    received_frame d_frame;
    std::unique_ptr<reestimator> d_estimator;
    const float* d_priors = nullptr;
    const float* d_decoded = nullptr; ///< those before they were scaled
    std::vector<float> d_scaled_priors;
    std::vector<float> d_given_llrs; ///< of a first pass that was thrown away for the estimator
    int d_pass = 1;
    size_t d_rung = 0; ///< the next to try; after a pass, the one that made it
    bool d_trial = false;
    model d_model = model::given; ///< of the last pass
    int d_refitted_in = 0;        ///< the pass that last estimated the channel again
    prospects d_prospects;
    std::optional<bool> d_soft;   ///< expectation propagation suits the frame
    bool d_given_decoded = false; ///< the decoder has had a full pass under the given model
    std::optional<bool> d_beyond_capacity;
    double d_work_left = 0; ///< in microseconds
    bool d_cut = false;     ///< by the budget
    bool d_search_too_dear = false;
    int64_t d_erasures = 0;
};

} // namespace gr::turbomimo
