// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "air/noise.h"
#include "air/stages.h"

#include <functional>
#include <mutex>

namespace gr::turbomimo::air
{

/// In the samples' own units. 0 turns each off.
struct path_settings {
    double saturation = 0;    ///< the amplitude that the amplifiers approach
    float transmit_noise = 0; ///< RMS
    double clock_ppm = 0;
    int64_t profile = 0; ///< changes when the rays are to be asked for again; 0 is a cable
    double doppler = 0;
    double carrier = 0;
    bool disturbed = false;     ///< the hook `disturb` has work to do
    float noise = 0;            ///< RMS
    std::vector<cfloat> images; ///< each receive chain's I/Q image; or empty
    size_t skew = 0;
};

/// The way from one radio's samples to another's. It delays them by `sample_clock::delay`.
/// One thread runs it, and any may change its settings.
class path
{
public:
    /// What is done seldom, or is seldom wanted.
    struct hooks {
        /// The multipath, after this many calls of redraw().
        std::function<rays(int64_t redraws)> draw;
        /// Adds interferers, and turns each chain by its own oscillator. `first` counts
        /// samples.
        std::function<void(int64_t first, const rows&)> disturb;
    };

    path(size_t tx_antennas, size_t rx_antennas, const noise::seed& transmit,
         const noise::seed& receive, hooks owner);

    /// From the next piece on.
    void set(path_settings settings);
    void redraw();
    /// The samples that it takes fastest at a time.
    size_t best_piece() const;

    /// The sender's amplifiers, their noise while they send, and its clock. It changes `sent`.
    rows transmit(const rows& sent);
    /// All that follows the clock.
    rows receive(const rows& sent);
    /// Takes samples that left the clock before the first that will be received.
    void prime(const rows& sent) { d_multipath.prime(sent); }

    const size_t tx, rx;

private:
    path_settings settings() const;
    rows propagate(const rows& sent, const path_settings& now);

    hooks d_hooks;
    mutable std::mutex d_mutex;
    path_settings d_settings;
    noise d_transmit_noise, d_noise;
    sample_clock d_clock;
    multipath d_multipath;
    carrier d_carrier;
    history d_late;
    row_store d_work;
    int64_t d_received = 0;
    int64_t d_redraws = 0;
    int64_t d_drawn_profile = 0;
};

} // namespace gr::turbomimo::air
