// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "blocks/plumbing/fields.h"
#include "ofdm/demodulator.h"

namespace gr::turbomimo
{

/// Adds an entry for each fault that was found. The packet was read at `sample_rate`, and each
/// of its samples is `scale` of the block's.
void describe_findings(const ofdm::findings& found, double sample_rate, int scale, fields& tag);

/// Adds a packet's power, and its channel if that was measured.
void describe_measurement(const ofdm::measurement& measured, double full_scale,
                          double tone_spacing, double sample_rate, fields& tag);

} // namespace gr::turbomimo
