// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/ordered_jobs.h"
#include "ofdm/finder.h"
#include "ofdm/replica.h"

#include <memory>

namespace gr::turbomimo::ofdm
{

/// A packet that was read from what subtraction has left.
struct candidate {
    footprint packet;
    /// Sends it to be decoded. `origin` is the sample at which its finder began to count.
    std::function<void(int64_t origin, int64_t attempt)> send;
};

/// What a finder of the waveform's is to call. It counts samples from its own first.
struct search_hooks {
    ordered_jobs& jobs;
    /// Whether a packet is worth demodulating.
    std::function<bool(int64_t start, unsigned lanes)> sought;
    std::function<void(candidate)> found;
};

/// It and its finder are called on any thread.
using finder_maker = std::function<std::unique_ptr<finder>(const search_hooks&)>;

/// Weights for the first two antennas.
using beam = std::array<cfloat, 2>;

/// After whitening, two senders lie at right angles, and one of these six beams favours one.
constexpr int beam_count = 6;
beam beam_for(const sample_history& samples, sample_range range, int index);

/// Runs a finder of its own over a part of the residual.
class residual_search
{
public:
    using filter = std::function<bool(int64_t start, unsigned lanes)>;

    /// Reads from `first` on, with `restored` put back if there is one. It takes the packets
    /// that start in `starts` and that `sought` accepts.
    residual_search(int64_t first, sample_range starts, filter sought, const replica* restored);
    residual_search(const residual_search&) = delete;
    residual_search& operator=(const residual_search&) = delete;

    /// Reads only what this beam hears, as the first antenna.
    void steer(const beam& weights) { d_beam = weights; }

    /// Goes on as far as it has to, or to `end`. That is the last sample for good if `final`.
    void run(const finder_maker& make, const sample_history& samples, int64_t end, bool final);

    bool done() const { return d_done; }
    int64_t first() const { return d_first; }
    /// Where it would go on reading.
    int64_t position() const { return d_position; }
    const sample_range& starts() const { return d_starts; }

    std::vector<candidate> found; ///< with their starts as the residual counts

private:
    int64_t d_first, d_position;
    sample_range d_starts;
    filter d_sought;
    const replica* d_restored;
    std::optional<beam> d_beam;
    ordered_jobs d_at_once;
    std::unique_ptr<finder> d_finder;
    bool d_done = false;
};

} // namespace gr::turbomimo::ofdm
