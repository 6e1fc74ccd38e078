// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/search.h"
#include <gnuradio/turbomimo/detector_options.h>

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
};

struct search_tally {
    int64_t nodes = 0;
    int64_t budget_hits = 0;
    int64_t erasures = 0;

    search_tally& operator+=(const search_tally& other)
    {
        nodes += other.nodes;
        budget_hits += other.budget_hits;
        erasures += other.erasures;
        return *this;
    }
};

/// The arrays of one pass over a frame, each starting at the frame's first vector.
struct pass_arrays {
    const cfloat* y;           ///< (vectors, rx)
    const float* priors;       ///< (vectors, streams * bits), or null
    float* extrinsic;          ///< like priors
    int32_t* labels = nullptr; ///< (vectors, streams), if wanted
    int64_t* nodes = nullptr;  ///< (vectors), if wanted
};

/// Any of the detectors, with what it keeps between the passes over one frame.
class frame_detector
{
public:
    explicit frame_detector(const detector_options& options);

    /// Starts a frame. Vector k uses matrix k % tones of `channel` (tones, rx, streams), and
    /// tone t the variance noise_var[t * noise_step]. `symbols` must outlive the frame.
    void prepare(const constellation& symbols, int rx, int streams, size_t vectors,
                 const cfloat* channel, size_t tones, const double* noise_var,
                 size_t noise_step);

    /// Detects vectors [first, last). Threads may work on disjoint ranges at once.
    search_tally detect(const pass_arrays& arrays, size_t first, size_t last, effort limits,
                        const poll_hook& poll = {});

    /// Whether this frame's QR also serves linear MMSE, which costs far less than a search.
    bool has_linear_shortcut() const { return d_qr.kind == qr_kind::regularised; }

    /// Throws if a frame of this many vectors would need unreasonable memory.
    static void validate_size(const detector_options& options, size_t vectors);

private:
    enum class algorithm : uint8_t { sphere, scalar, list, mmse, mmse_pic };

    void solve(search_task& task, size_t first);
    void correct(float* llrs, size_t count, float llr_max) const;

    friend void validate(const detector_options& options);
    static algorithm algorithm_named(const std::string& name);

    detector_options d_options;
    algorithm d_algorithm;
    qr_kind d_tree_qr;
    bool d_direct = false;
    const constellation* d_symbols = nullptr;
    factorisation d_qr;
    std::vector<std::vector<candidate>> d_lists;
};

} // namespace gr::turbomimo
