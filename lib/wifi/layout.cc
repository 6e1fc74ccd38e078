// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/layout.h"

#include <algorithm>
#include <map>
#include <mutex>

namespace gr::turbomimo::wifi
{
namespace
{

constexpr int legacy_edge_tone = 26;
/// L-SIG, its repeat, and an extended-range HE-SIG-A as far as its second half.
constexpr int most_header_symbols = 5;

/// Which 20 MHz a tone lies in, and its number there.
std::pair<int, int> lane_and_tone(const channel_plan& plan, int tone)
{
    const int from_edge = tone + plan.lanes() * fft_size / 2;
    return {from_edge / fft_size, from_edge % fft_size - fft_size / 2};
}

ofdm::grid::parameters list_tones(phy format, const channel_plan& plan, int oversampling)
{
    const bool legacy = format == phy::legacy;
    const channel_plan& own = legacy ? plan_of(base_width) : plan;
    ofdm::grid::parameters p{plan.lanes() * oversampling * fft_size, {}, {}};
    for (int tone = -plan.edge_tone; tone <= plan.edge_tone; ++tone) {
        const int k = legacy ? lane_and_tone(plan, tone).second : tone;
        if (std::abs(k) >= own.inner_tone && (!legacy || std::abs(k) <= legacy_edge_tone))
            (std::binary_search(own.pilots.begin(), own.pilots.end(), k) ? p.pilots : p.data)
                .push_back(tone);
    }
    if (plan.lanes() > 1)
        p.rotation = [&](int tone) { return plan.rotation[lane_and_tone(plan, tone).first]; };
    p.shared_pilots = format == phy::vht;
    return p;
}

/// Makes each value once, for any thread, and keeps it.
template <class Key, class Make>
const auto& kept(const Key& key, Make make)
{
    static std::mutex mutex;
    static std::map<Key, decltype(make())> values;
    const std::lock_guard lock(mutex);
    const auto known = values.find(key);
    return (known != values.end() ? known : values.emplace(key, make()).first)->second;
}

void write_legacy_pilots(int polarity, int lanes, cfloat* values)
{
    const auto sign = static_cast<float>(polarity);
    for (int lane = 0; lane < lanes; ++lane)
        for (const float pilot : {sign, sign, sign, -sign})
            *values++ = pilot;
}

/// In symbols: a whole number of turns of the patterns of 4, 6 and 8 pilots.
constexpr int pilot_period = 24;

/// The data field's pilots without their polarity, as (pilot_period, streams, pilots).
const std::vector<cfloat>& pilot_cycle(const packet_mode& mode)
{
    const int streams = mode.duplicated() ? 0 : mode.space_time_streams();
    return kept(std::tuple(mode.width, mode.vht(), streams), [&] {
        const channel_plan& plan = mode.plan();
        const size_t pilots = streams == 0 ? size_t{4} * plan.lanes() : plan.pilots.size();
        std::vector<cfloat> cycle(pilot_period * std::max(streams, 1) * pilots);
        if (streams == 0)
            write_legacy_pilots(1, pilot_period * plan.lanes(), cycle.data());
        for (int symbol = 0; symbol < pilot_period; ++symbol)
            for (int s = 0; s < streams; ++s)
                write_pilot_pattern(plan, mode.vht() ? 1 : streams, mode.vht() ? 0 : s, symbol,
                                    1, &cycle[(symbol * streams + s) * pilots]);
        return cycle;
    });
}

} // namespace

tone_set::tone_set(phy format, const channel_plan& plan, int oversampling)
    : grid(list_tones(format, plan, oversampling))
{
    const auto in_lane = [&](int tone) { return lane_and_tone(plan, tone).second; };
    short_training = grid.spectrum([&](int tone) {
        return cfloat(M_SQRT1_2, M_SQRT1_2) *
               static_cast<float>(wifi::short_training(in_lane(tone)));
    });
    long_training = grid.spectrum([&](int tone) { // the wider sequences contain the legacy one
        return static_cast<float>(wifi::long_training(plan, tone));
    });
}

const tone_set& tones_of(phy format, int width, int oversampling)
{
    return kept(std::tuple(format, width, oversampling),
                [&] { return tone_set(format, plan_of(width), oversampling); });
}

const ofdm::preamble& legacy_preamble(int width, int oversampling)
{
    return kept(std::pair(width, oversampling), [&] {
        const tone_set& tones = tones_of(phy::legacy, width, oversampling);
        const int scale = tones.grid.size / fft_size;
        const int period = tones.grid.size / 4;
        return ofdm::preamble({tones.grid, tones.long_training, period, period,
                               2 * long_guard * scale, long_guard * scale, most_header_symbols,
                               ht_short_training_start * scale});
    });
}

std::vector<cfloat> header_pilots(int symbol, int width)
{
    const int lanes = width / base_width;
    std::vector<cfloat> values(size_t{4} * lanes);
    write_legacy_pilots(pilot_polarity(symbol), lanes, values.data());
    return values;
}

ofdm::training_field later_training(const packet_mode& mode, phy format, int oversampling)
{
    const tone_set& tones = tones_of(format, mode.width, oversampling);
    const int scale = tones.grid.size / fft_size;
    return {tones.grid,
            tones.long_training,
            (ht_long_training_start + long_guard) * scale,
            symbol_samples * scale,
            mode.training_symbols(),
            mode.space_time_streams(),
            training_sign,
            [scale](int stream) { return ht_shift(stream) * scale; }};
}

ofdm::data_field data_symbols(const packet_mode& mode, int oversampling)
{
    const channel_plan& plan = mode.plan();
    const int scale = plan.lanes() * oversampling;
    const auto pilots = [&cycle = pilot_cycle(mode),
                         before = mode.rules().signal_symbols](int symbol, cfloat* values) {
        const size_t count = cycle.size() / pilot_period;
        const cfloat* pattern = &cycle[symbol % pilot_period * count];
        const auto polarity = static_cast<float>(pilot_polarity(symbol + before));
        for (size_t i = 0; i < count; ++i)
            values[i] = polarity * pattern[i];
    };
    return {mode.legacy() ? legacy_preamble(mode.width, oversampling).training()
                          : later_training(mode, mode.duplicated() ? phy::legacy : mode.format,
                                           oversampling),
            mode.data_start() * scale,
            mode.guard() * scale,
            mode.symbols(),
            pilots,
            mode.smoothing,
            !mode.smoothing};
}

} // namespace gr::turbomimo::wifi
