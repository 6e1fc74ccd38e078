// SPDX-License-Identifier: GPL-3.0-or-later
// The copies of a packet that are kept for HARQ, and how to tell which belong together.
#pragma once

#include "frame/frame_receiver.h"

#include <tuple>

namespace gr::turbomimo
{

/// What a front end has read of a packet before it is decoded.
struct copy_label {
    /// Copies can only be of one packet if this holds. Two senders may still share it.
    bool names_same_packet(const copy_label& other) const
    {
        return std::tie(sequence, format_index, length) ==
               std::tie(other.sequence, other.format_index, other.length);
    }
    bool is_repeat() const { return copy > 0; }

    int sequence, format_index, length;
    int copy;
    int64_t start, samples;
    bool weak; ///< its channel cannot carry it alone
};

/// A received_frame that owns its arrays.
class heard_copy
{
public:
    heard_copy(const received_frame& frame, const copy_label& given);

    received_frame frame() const;
    /// Takes in the same symbols heard another time, as further antennas: Chase combining.
    /// Returns false if they are other symbols, or their noise or size forbids it.
    bool stack(const heard_copy& other);

    copy_label label;

private:
    frame_format d_format;
    int d_rx;
    std::vector<cfloat> d_y, d_matrices;
    std::vector<double> d_variances;
    std::vector<cdouble> d_covariances;
    std::optional<reestimation> d_reestimate;
};

using copy_list = std::vector<std::shared_ptr<const heard_copy>>;

/// A frame's LLRs from an LMMSE filter, which are cheap and about as sure as they should be.
void linear_look(const received_frame& frame, float llr_max, float* llrs);

/// The mean of each coded bit as ±1, from a pass's LLRs.
std::vector<float> soft_bits(const frame_format& format, const float* llrs);

/// How far two sets of soft bits say the same.
struct agreement {
    agreement(const std::vector<float>& first, const std::vector<float>& second);

    double share;      ///< about 1 for the same bits, and 0 for unrelated ones
    double deviations; ///< from 0, of what chance does to `share`
};

/// The sets of `candidates` that are worth decoding together with `own`, the likeliest first.
std::vector<copy_list> likely_partners(const heard_copy& own, const copy_list& candidates);

} // namespace gr::turbomimo
