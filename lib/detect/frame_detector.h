// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/function_detector.h"
#include "detect/search.h"
#include "detect/whitening.h"
#include "detect/work.h"
#include <gnuradio/turbomimo/detector_options.h>

#include <cstddef>
#include <optional>

namespace gr::turbomimo
{

/// The most channel coefficients (tones * rx * streams) that one frame may carry.
constexpr size_t max_channel_entries = size_t{1} << 24;

/// Throws std::invalid_argument, naming the option at fault.
void validate(const detector_options& options);
void validate_antennas(int rx_antennas, int streams);
/// Throws if the chosen detector cannot take vectors of this many bits.
void validate_vector_bits(const detector_options& options, int bits);

/// The settings that may change from one pass to the next.
struct effort {
    float llr_max;
    int64_t max_nodes; ///< for a vector; 0 for any number
    /// Vectors whose priors are all certain may get LLRs of 0, since nobody needs theirs.
    bool skip_settled = false;
    /// The nodes that vectors may take on average; 0 for any number. What some leave goes to
    /// the later ones of their slice.
    int64_t mean_nodes = 0;
    const poll_hook* poll = nullptr;
};

struct search_tally {
    int64_t vectors = 0; ///< that were detected
    int64_t nodes = 0;
    int64_t starved = 0; ///< the budget hits that were mean_nodes' doing
    int64_t budget_hits = 0;
    int64_t erasures = 0;
    int64_t failed_calls = 0; ///< of a user's function

    search_tally& operator+=(const search_tally& other)
    {
        vectors += other.vectors;
        nodes += other.nodes;
        starved += other.starved;
        budget_hits += other.budget_hits;
        erasures += other.erasures;
        failed_calls += other.failed_calls;
        return *this;
    }
};

/// Any of the detectors, with what it keeps between the passes over one frame.
class frame_detector
{
public:
    /// Ranges that start at multiples of this give the same LLRs, however they are joined.
    static constexpr size_t slice_vectors = 8 * max_lanes;

    explicit frame_detector(const detector_options& options);

    const detector_options& options() const { return d_options; }
    algorithm chosen() const { return d_chosen; }
    /// Takes another algorithm than the chosen one, or that again. It must then be prepared.
    void use(algorithm method) { d_algorithm = method; }

    /// Notes a frame's channel as its front end gave it, and works nothing out yet. The
    /// arguments must outlive the frame.
    void give(const alphabet& symbols, size_t vectors, const channel_state& channel);
    /// prepare() for that channel, unless what was worked out last still serves.
    void prepare_as_given();
    /// Whether an algorithm can detect the given frame, and what it costs.
    bool suits(algorithm method) const;
    detection_price price(algorithm method) const;
    /// In bits a vector. It is infinite unless the search's QR shows it.
    double given_capacity();
    /// What linear MMSE loses of that, in bits a stream. The layered detector must suit.
    double given_linear_loss();

    /// Starts a frame, or goes on with it under a better estimate of its channel. `symbols`
    /// must outlive the frame; the channel's arrays need not.
    void prepare(const alphabet& symbols, size_t vectors, const channel_state& channel);

    /// The first of the frame's covariances that is not Hermitian and positive definite. The
    /// vectors under such a one are erased.
    std::optional<size_t> first_bad_covariance() const;

    /// Detects vectors [first, last). Threads may work on disjoint ranges at once. The
    /// linear filter takes only the whole given frame, and detects no vectors if any of it is
    /// not finite.
    search_tally detect(const pass_arrays& arrays, size_t first, size_t last, effort limits);

    /// Throws if a frame of this many vectors would need unreasonable memory.
    static void validate_size(const detector_options& options, size_t vectors);

private:
    qr_kind qr_for(algorithm method, const alphabet& symbols) const;
    bool is_direct(const alphabet& symbols) const;
    search_tally filter(const pass_arrays& arrays, float llr_max) const;
    search_tally call_function(const pass_arrays& arrays, size_t first, size_t last,
                               float llr_max) const;
    void plan_if_layered();
    void reduce_channel(const channel_state& channel, size_t vectors);
    const cfloat* whitened(const cfloat* y, size_t first, int count) const;
    void solve(search_task& task, const cfloat* y, size_t first);
    void sum_hypotheses(search_task& task, const cfloat* y, size_t first) const;
    void correct(float* llrs, size_t count, float llr_max) const;

    friend void validate(const detector_options& options);
    static algorithm algorithm_named(const std::string& name);

    detector_options d_options;
    algorithm d_chosen;
    algorithm d_algorithm;
    qr_kind d_tree_qr;
    struct {
        const alphabet* symbols;
        size_t vectors;
        channel_state channel;
        bool prepared;
    } d_given{};
    bool d_direct = false;
    bool d_coloured = false; ///< the noise has a covariance
    whitening d_whitening;
    std::vector<cfloat> d_channel; ///< whitened, repeated for each tone, or kept for log-MAP
    factorisation d_qr;
    layer_plan d_layers;
    bool d_planned = false; ///< d_layers is that of d_qr
    std::vector<std::vector<candidate>> d_lists;
    function_detector d_function;
};

} // namespace gr::turbomimo
