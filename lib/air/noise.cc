// SPDX-License-Identifier: GPL-3.0-or-later
#include "air/noise.h"
#include "base/wide.h"

#include <hwy/base.h>

#include <cstring>

namespace gr::turbomimo::air
{
namespace
{

constexpr uint64_t multiplier_high = 0x2360ED051FC65DA4, multiplier_low = 0x4385DF649FCCF645;

constexpr uint32_t layers = 256;
/// Where the tail begins, if that many layers of equal area are to end at the peak.
constexpr double tail = 3.6541528853610088;
constexpr double steps = 1 << 23; // of a value's magnitude

double density(double x) { return std::exp(-x * x / 2); }

/// Layer 0 is the base with the tail. The others count from the top. A word has the layer in
/// its lowest 8 bits, then the sign, and then the magnitude.
struct ziggurat {
    ziggurat()
    {
        const double area =
            tail * density(tail) + std::sqrt(two_pi) / 2 * std::erfc(tail / std::sqrt(2.0));
        const auto set = [&](uint32_t layer, double width, double above, double height) {
            const auto step = static_cast<float>(width / steps);
            const auto inside = static_cast<uint32_t>(std::lrint(above / width * steps)) << 9;
            slices[layer] = {step, inside};
            slices[layers + layer] = {-step, inside};
            floor[layer] = static_cast<float>(height);
        };
        set(0, area / density(tail), tail, 1);
        double width = tail;
        for (uint32_t layer = layers - 1; layer > 0; --layer) {
            const double above =
                layer > 1 ? std::sqrt(-2 * std::log(area / width + density(width))) : 0;
            set(layer, width, above, density(width));
            width = above;
        }
    }

    struct slice {
        float step;
        uint32_t inside; ///< words below it are wholly under the curve
    };
    std::array<slice, size_t{2} * layers> slices{}; ///< by sign and layer
    std::array<float, layers> floor{};
};

const ziggurat& the_ziggurat()
{
    static const ziggurat table;
    return table;
}

/// `values` are (count, antennas).
TURBOMIMO_WIDE void add_scaled(const rows& samples, const cfloat* __restrict values,
                               float scale)
{
    const auto add = [&](size_t a, size_t antennas) {
        cfloat* __restrict x = samples[a];
        for (size_t n = 0; n < samples.count; ++n)
            x[n] += scale * values[n * antennas + a];
    };
    for (size_t a = 0; a < samples.antennas; ++a)
        samples.antennas == 2 ? add(a, 2) : add(a, samples.antennas); // a constant vectorises
}

} // namespace

void noise::refill()
{
    auto [high, low, step_high, step_low] = d_state;
#pragma GCC unroll 4
    for (size_t n = 0; n < d_words.size(); n += 2) {
        uint64_t carried = 0;
        const uint64_t crossed = high * multiplier_low + low * multiplier_high;
        low = hwy::Mul128(low, multiplier_low, &carried) + step_low;
        high = crossed + carried + step_high + (low < step_low);
        const uint64_t mixed = high ^ low;
        const uint64_t rotation = high >> 58;
        const uint64_t bits = mixed >> rotation | mixed << ((64 - rotation) % 64);
        std::memcpy(&d_words[n], &bits, sizeof(bits)); // the low half comes first
    }
    d_state = {high, low, step_high, step_low};
    d_used = 0;
}

uint32_t noise::word()
{
    if (d_used == d_words.size())
        refill();
    return d_words[d_used++];
}

bool noise::settle(uint32_t bits, float& value)
{
    if (const uint32_t layer = bits % layers; layer > 0) {
        const auto& floor = the_ziggurat().floor;
        return (floor[layer - 1] - floor[layer]) * uniform() + floor[layer] < density(value);
    }
    float beyond = 0;
    for (float room = 0; room <= beyond * beyond;) {
        beyond = -static_cast<float>(1 / tail) * std::log1p(-uniform());
        room = -2 * std::log1p(-uniform());
    }
    value = ((bits >> 17) % 2 ? -1.0F : 1.0F) * (static_cast<float>(tail) + beyond);
    return true;
}

void noise::draw(float* out, size_t count)
{
    const ziggurat& table = the_ziggurat();
    for (const float* end = out + count; out != end;) {
        if (d_used == d_words.size())
            refill();
        const uint32_t* words = &d_words[d_used];
        const size_t most = std::min<size_t>(d_words.size() - d_used, end - out);
        size_t n = 0;
#pragma GCC unroll 4
        for (; n < most; ++n) {
            const auto& [step, inside] = table.slices[words[n] % (2 * layers)];
            out[n] = static_cast<float>(static_cast<int32_t>(words[n] >> 9)) * step;
            if (words[n] >= inside)
                break;
        }
        d_used += n;
        out += n;
        if (n < most && settle(word(), *out))
            ++out;
    }
}

void noise::add(const rows& samples, float rms)
{
    cfloat* values = d_values.make(samples.antennas, samples.count).data;
    draw(reinterpret_cast<float*>(values), 2 * samples.antennas * samples.count);
    add_scaled(samples, values, rms / std::sqrt(2.0F));
}

} // namespace gr::turbomimo::air
