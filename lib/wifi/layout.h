// SPDX-License-Identifier: GPL-3.0-or-later
// 802.11's packets as the OFDM core takes them. Each is centred, and sampled `oversampling`
// times as fast as it is wide.
#pragma once

#include "ofdm/layout.h"
#include "wifi/mode.h"

namespace gr::turbomimo::wifi
{

/// The tones of a format at one width, with its training symbols by bin. The legacy tones are
/// repeated in each 20 MHz.
struct tone_set {
    tone_set(phy format, const channel_plan& plan, int oversampling);

    ofdm::grid grid;
    std::vector<cfloat> short_training, long_training;
};

const tone_set& tones_of(phy format, int width, int oversampling = 1);

/// Plans FFTs the first time, as ofdm::fft::of does.
const ofdm::preamble& legacy_preamble(int width = base_width, int oversampling = 1);
/// Of L-SIG (symbol 0) and the headers that follow it, on the legacy tones.
std::vector<cfloat> header_pilots(int symbol, int width = base_width);

/// The HT-LTFs or VHT-LTFs, on the tones of `format`.
ofdm::training_field later_training(const packet_mode& mode, phy format, int oversampling);
ofdm::data_field data_symbols(const packet_mode& mode, int oversampling = 1);

} // namespace gr::turbomimo::wifi
