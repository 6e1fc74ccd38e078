// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/function_detector.h"
#include "detect/search.h"
#include "detect/whitening.h"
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

/// The settings that may change from one pass to the next.
struct effort {
    float llr_max;
    int64_t max_nodes;   ///< 0 for no budget
    bool linear = false; ///< take the linear shortcut, if there is one and there are no priors
    /// Vectors whose priors are all certain may get LLRs of 0, since nobody needs theirs.
    bool skip_settled = false;
};

struct search_tally {
    int64_t nodes = 0;
    int64_t budget_hits = 0;
    int64_t erasures = 0;
    int64_t failed_calls = 0; ///< of a user's function

    search_tally& operator+=(const search_tally& other)
    {
        nodes += other.nodes;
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
    explicit frame_detector(const detector_options& options);

    /// Starts a frame, or goes on with it under a better estimate of its channel. `symbols`
    /// must outlive the frame; the channel's arrays need not.
    void prepare(const alphabet& symbols, size_t vectors, const channel_state& channel);

    /// The first of the frame's covariances that is not Hermitian and positive definite. The
    /// vectors under such a one are erased.
    std::optional<size_t> first_bad_covariance() const;

    /// Detects vectors [first, last). Threads may work on disjoint ranges at once.
    search_tally detect(const pass_arrays& arrays, size_t first, size_t last, effort limits,
                        const poll_hook& poll = {});

    /// Whether this frame's QR also serves linear MMSE, which costs far less than a search.
    bool has_linear_shortcut() const { return d_qr.kind == qr_kind::regularised; }

    /// Throws if a frame of this many vectors would need unreasonable memory.
    static void validate_size(const detector_options& options, size_t vectors);

private:
    enum class algorithm : uint8_t { sphere, scalar, list, ep, mmse, mmse_pic, function };

    void reduce_channel(const channel_state& channel, size_t vectors);
    void reduce_vectors(const cfloat* y, size_t first, int count, triangular_block& out) const;
    void solve(search_task& task, size_t first);
    void correct(float* llrs, size_t count, float llr_max) const;

    friend void validate(const detector_options& options);
    static algorithm algorithm_named(const std::string& name);

    detector_options d_options;
    algorithm d_algorithm;
    qr_kind d_tree_qr;
    bool d_direct = false;
    bool d_coloured = false; ///< the noise has a covariance
    whitening d_whitening;
    std::vector<cfloat> d_channel; ///< whitened, or repeated for each tone of the noise
    factorisation d_qr;
    std::vector<std::vector<candidate>> d_lists;
    function_detector d_function;
};

} // namespace gr::turbomimo
