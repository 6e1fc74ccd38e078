// SPDX-License-Identifier: GPL-3.0-or-later
// The stages of a simulated radio path. Each keeps its state, so a stream may be cut anywhere.
// Times are in samples, and frequencies in cycles a sample. A result lasts until the next call.
#pragma once

#include "air/rows.h"

#include <array>
#include <cstdint>
#include <optional>

namespace gr::turbomimo::air
{

/// Resamples by a ratio near 1, with a windowed sinc that is flat over 90% of the band.
class sample_clock
{
public:
    static constexpr size_t delay = 24;

    rows run(const rows& in, double ppm);

private:
    history d_history;
    row_store d_out;
    double d_time = 0; ///< of the next output, from the next input
};

/// One draw of multipath. A path's gain is a sum of rays, whose phases move with the cosine of
/// their angle.
struct rays {
    size_t paths = 1, taps = 1;
    std::vector<cfloat> weights;  ///< (rays, paths, rx, tx)
    std::vector<double> cosines;  ///< the same
    std::vector<float> spreading; ///< (taps, paths); empty if each path is a tap
};

class multipath
{
public:
    multipath(size_t rx, size_t tx) : d_rx(rx), d_tx(tx) {}

    void set(rays drawn);
    /// Goes back to where the rays have the phases that they were drawn with.
    void rewind();
    /// Takes samples as the filter's past.
    void prime(const rows& in) { d_history.extend(in, 0); }
    rows run(const rows& in, double doppler);

private:
    /// (taps, rx, tx), after this many wavelengths.
    void gains_at(double travelled, std::vector<cfloat>& gains);

    size_t d_rx, d_tx;
    rays d_rays;
    history d_history;
    row_store d_out, d_next_out;
    std::vector<cfloat> d_gains, d_next_gains, d_path_gains;
    bool d_still = false; ///< d_gains are those of here
    double d_travelled = 0;
    uint64_t d_count = 0;
};

class carrier
{
public:
    void turn(const rows& samples, double frequency);

private:
    double d_cycles = 0;
    std::optional<double> d_frequency;
    std::array<cfloat, 128> d_ramp{};
};

} // namespace gr::turbomimo::air
