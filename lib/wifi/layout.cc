// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/layout.h"

namespace gr::turbomimo::wifi
{
namespace
{

const std::vector<cfloat>& long_training_symbol(bool ht)
{
    static const std::vector<cfloat> symbols[2] = {tones_of(false).spectrum(long_training),
                                                   tones_of(true).spectrum(long_training)};
    return symbols[ht];
}

ofdm::training_field training_of(const packet_mode& mode)
{
    if (!mode.ht)
        return legacy_preamble().training();
    return {tones_of(true),
            long_training_symbol(true),
            ht_long_training_start + long_guard,
            symbol_samples,
            mode.training_symbols(),
            mode.streams(),
            training_sign,
            ht_shift};
}

} // namespace

const ofdm::grid& tones_of(bool ht)
{
    static const std::vector<int> pilots(pilot_tones.begin(), pilot_tones.end());
    static const ofdm::grid grids[2] = {ofdm::grid({fft_size, data_tones(false), pilots}),
                                        ofdm::grid({fft_size, data_tones(true), pilots})};
    return grids[ht];
}

const ofdm::preamble& legacy_preamble()
{
    constexpr int period = fft_size / 4;
    static const ofdm::preamble layout({tones_of(false), long_training_symbol(false), period,
                                        period, 2 * long_guard, long_guard, 3,
                                        ht_short_training_start});
    return layout;
}

const std::vector<cfloat>& short_training_symbol()
{
    static const auto symbol = tones_of(false).spectrum([](int tone) {
        return cfloat(M_SQRT1_2, M_SQRT1_2) * static_cast<float>(short_training(tone));
    });
    return symbol;
}

std::vector<cfloat> header_pilots(int symbol)
{
    std::vector<cfloat> values(pilot_tones.size());
    for (size_t i = 0; i < values.size(); ++i)
        values[i] = static_cast<float>(header_pilot(symbol, static_cast<int>(i)));
    return values;
}

ofdm::data_field data_symbols(const packet_mode& mode)
{
    const auto pilots = [mode](int symbol, cfloat* values) {
        for (int stream = 0; stream < mode.streams(); ++stream)
            for (int i = 0; i < static_cast<int>(pilot_tones.size()); ++i)
                *values++ = static_cast<float>(data_pilot(mode, stream, symbol, i));
    };
    return {training_of(mode), mode.data_start(), mode.guard(), mode.symbols(), pilots,
            mode.smoothing};
}

} // namespace gr::turbomimo::wifi
