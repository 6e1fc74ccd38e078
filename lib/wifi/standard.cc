// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/standard.h"
#include "base/require.h"

#include <algorithm>

// The legacy long training sequence, of which the wider ones are made.
#define LTF_LEFT "++--++-+-++++++--++-+-++++"
#define LTF_RIGHT "+--++-+-+-----++--+-+-++++"
#define LTF_20 LTF_LEFT "+" LTF_RIGHT
#define LTF_40 LTF_20 "---++-+-++-" LTF_20

namespace gr::turbomimo::wifi
{
namespace
{

int sign_of(char sign) { return (sign == '+') - (sign == '-'); }

} // namespace

const channel_plan& plan_of(int width)
{
    constexpr cfloat j(0, 1);
    // clang-format off
    static const std::array<channel_plan, 3> plans = {{
        {20, 1, 28, {-21, -7, 7, 21},
         "++" LTF_LEFT "0" LTF_RIGHT "--", {1},
         {{"+++-"}, {"++--", "+--+"}, {"++--", "+-+-", "-++-"}, {"+++-", "++-+", "+-++", "-+++"}},
         13, 11, 4,
         17, 3, "00000111010001000010"},
        {40, 2, 58, {-53, -25, -11, 11, 25, 53},
         LTF_20 "---+000-++-" LTF_20, {1, j},
         {{"+++--+"}, {"++----", "+++-++"}, {"++----", "+++-++", "+-+--+"},
          {"++----", "+++-++", "+-+--+", "-+++-+"}},
         18, 29, 6,
         19, 2, "101001011010001000011"},
        {80, 2, 122, {-103, -75, -39, -11, 11, 39, 75, 103},
         LTF_40 "+-+-000+--+" LTF_40, {1, -1, -1, -1},
         {{"+++--+++"}},
         26, 58, 9,
         21, 2, "01010011001011111110010"},
    }};
    // clang-format on
    const auto* found = std::find_if(plans.begin(), plans.end(),
                                     [&](const auto& plan) { return plan.width == width; });
    require(found != plans.end(), "width must be 20, 40 or 80 (MHz), not ", width);
    return *found;
}

int short_training(int tone)
{
    return tone % 4 == 0 && std::abs(tone) <= 24 ? sign_of("+-+--+0--++++"[tone / 4 + 6]) : 0;
}

int long_training(const channel_plan& plan, int tone)
{
    return sign_of(plan.long_training[tone + plan.edge_tone]);
}

int training_sign(int stream, int symbol) { return symbol == (stream + 1) % 4 ? -1 : 1; }

int pilot_polarity(int symbol)
{
    static const auto sequence = [] {
        std::array<int, 127> signs{};
        unsigned state = 127;
        for (int& sign : signs)
            sign = scrambler_step(state) ? -1 : 1;
        return signs;
    }();
    return sequence[symbol % 127];
}

void write_pilot_pattern(const channel_plan& plan, int streams, int stream, int symbol,
                         int polarity, cfloat* values)
{
    const std::string_view row = plan.pilot_patterns[streams - 1][stream];
    size_t at = static_cast<unsigned>(symbol) % static_cast<unsigned>(row.size());
    for (size_t i = 0; i < plan.pilots.size(); ++i, at = at + 1 == row.size() ? 0 : at + 1)
        values[i] = static_cast<float>(polarity * sign_of(row[at]));
}

int legacy_shift(int chains, int chain)
{
    constexpr int step[max_chains] = {0, 4, 2, 1};
    return -step[chains - 1] * chain;
}

int ht_shift(int stream)
{
    constexpr int shift[max_chains] = {0, -8, -4, -12};
    return shift[stream];
}

} // namespace gr::turbomimo::wifi
