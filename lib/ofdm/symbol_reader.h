// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/tuner.h"

namespace gr::turbomimo::ofdm
{

/// tuner::symbol for a run of symbols, whose caller turns each one anyway. Both arguments must
/// outlive it.
class symbol_reader
{
public:
    symbol_reader(const tuner& radio, const grid& tones);

    /// Returns the part of a turn by which the spectra are still to be turned.
    float read(int position, spectra& out);

private:
    const tuner& d_radio;
    const grid& d_tones;
    /// The carrier within a window, as what multiplies I and Q, and what multiplies Q and I.
    std::vector<float> d_straight, d_crossed;
    spectra d_window;
};

} // namespace gr::turbomimo::ofdm
