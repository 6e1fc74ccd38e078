// SPDX-License-Identifier: GPL-3.0-or-later
#include "reestimate/noise_map.h"
#include "reestimate/transmit_noise.h"

#include <functional>
#include <numeric>

namespace gr::turbomimo
{
namespace
{

/// The doubtful vectors' residuals come scaled down, and with them some of their doubt.
constexpr float hidden_share = 0.5F;

/// The residuals' energy by symbol and tone, and where in time it changes.
class energy_map
{
public:
    /// `weights` give the noise that is already known the same energy everywhere.
    energy_map(const frame_grid& grid, const tone_noise& weights,
               const std::vector<tone_matrices>& residuals)
        : d_tones(grid.tones), d_rx(grid.rx), d_width(std::max(4, grid.tones / 32)),
          d_groups(d_tones / d_width), d_sums((residuals.size() + 1) * d_tones),
          d_group_sums((residuals.size() + 1) * d_groups)
    {
        std::vector<int> edges(d_groups + 1);
        for (int g = 0; g <= d_groups; ++g)
            edges[g] = g * d_tones / d_groups;
        tone_matrices spare;
        scratch<float> energy(tone_matrices::padded(d_tones));
        for (size_t n = 0; n < residuals.size(); ++n) {
            std::fill(energy.begin(), energy.end(), 0.0F);
            weights.weigh(residuals[n], spare).add_inner(residuals[n], 1, energy.data());
            double* sums = &d_sums[(n + 1) * d_tones];
            std::transform(sums - d_tones, sums, energy.begin(), sums, std::plus());
            for (int g = 0; g < d_groups; ++g)
                d_group_sums[(n + 1) * d_groups + g] =
                    std::accumulate(sums + edges[g], sums + edges[g + 1], 0.0);
        }
    }

    /// Appends the ends of the segments in [first, last), halving it up to `depth` times.
    void split(int first, int last, int depth, std::vector<int>& ends) const
    {
        double least = cost(first, last) - 2.5 * d_groups - 15;
        int best = 0;
        for (int at = first + 1; depth > 0 && at < last; ++at)
            if (const double both = cost(first, at) + cost(at, last); both < least) {
                least = both;
                best = at;
            }
        if (best == 0)
            return ends.push_back(last);
        split(first, best, depth - 1, ends);
        split(best, last, depth - 1, ends);
    }

    /// On each tone, per antenna and symbol.
    std::vector<float> mean(int first, int last) const
    {
        std::vector<float> out(d_tones);
        for (int k = 0; k < d_tones; ++k)
            out[k] =
                static_cast<float>((d_sums[last * d_tones + k] - d_sums[first * d_tones + k]) /
                                   ((last - first) * d_rx));
        return out;
    }

private:
    /// Minus the log likelihood, with a variance for each group of tones. A change of a few per
    /// cent is not worth a segment, however many values show it.
    double cost(int first, int last) const
    {
        constexpr int together = 16; // whose product a double holds
        const double each = 1.0 / ((last - first) * d_width * d_rx);
        const double* to = &d_group_sums[static_cast<size_t>(last) * d_groups];
        const double* from = &d_group_sums[static_cast<size_t>(first) * d_groups];
        double sum = 0;
        for (int g = 0; g < d_groups;) {
            double product = 1;
            for (const int end = std::min(d_groups, g + together); g < end; ++g)
                product *= 0.1 + (to[g] - from[g]) * each;
            sum += std::log(product);
        }
        return sum * (last - first) * std::min(d_width * d_rx, 16);
    }

    int d_tones, d_rx, d_width, d_groups;
    std::vector<double> d_sums, d_group_sums; ///< over all symbols before each
};

/// The covariance of the sent symbols, whose diagonal the LLRs give. Streams that the channel
/// hardly separates err together, as they would if they were Gaussian: so it is taken as
/// (H^H R^-1 H + diag(1 / spread))^-1, with the spreads that give that diagonal.
tone_matrices symbol_covariance(const grid_symbol* symbols, int count,
                                const tone_matrices& channel, const tone_noise& noise)
{
    std::vector<float> wanted(symbols->variance.size(), 1e-6F);
    const float share = 1 / static_cast<float>(count);
    for (int n = 0; n < count; ++n)
        std::transform(wanted.begin(), wanted.end(), symbols[n].variance.begin(),
                       wanted.begin(),
                       [share](float sum, float variance) { return sum + share * variance; });
    const bool shaped = noise.transmit_power > 0;
    tone_matrices gram = channel.adjoint() * (shaped ? noise.shaped(channel).inverse() * channel
                                                     : noise.divide(channel));
    gram *= shaped ? 1 : 1 / noise.level;

    std::vector<float> spread = wanted;
    tone_matrices covariance;
    for (int round = 0; round < 2; ++round) {
        tone_matrices precision = gram;
        for (int s = 0; s < gram.rows; ++s)
            for (int k = 0, i = s * gram.stride; k < gram.tones; ++k, ++i) {
                if (round > 0) {
                    const float got = std::max(1e-12F, covariance(s, s)[k].real());
                    spread[i] = std::min(2.0F, spread[i] * wanted[i] / got);
                }
                precision(s, s).re[k] += 1 / spread[i];
            }
        covariance = precision.inverse();
    }
    return covariance;
}

/// Calls add(neighbour) for the tones within `reach` of `tone`, and returns their number.
template <class Add>
int around(int tone, int reach, int tones, Add add)
{
    const int first = std::max(0, tone - reach);
    const int last = std::min(tones, tone + reach + 1);
    for (int k = first; k < last; ++k)
        add(k);
    return last - first;
}

/// How many neighbours on each side give `looks` values, with `each` on a tone.
int reach_for(int looks, int each) { return (looks + each - 1) / each / 2; }

std::vector<float> pooled(const std::vector<float>& values, int reach)
{
    std::vector<float> out(values.size());
    const auto tones = static_cast<int>(values.size());
    for (int k = 0; k < tones; ++k) {
        const int count = around(k, reach, tones, [&](int near) { out[k] += values[near]; });
        out[k] /= static_cast<float>(count);
    }
    return out;
}

/// The number of symbols, less the share of their vectors that are absent.
float present_in(const grid_symbol* symbols, int count)
{
    size_t absent = 0;
    for (int n = 0; n < count; ++n)
        absent += symbols[n].absent.size();
    return static_cast<float>(count) -
           static_cast<float>(absent) / static_cast<float>(symbols->y.tones);
}

} // namespace

noise_map::noise_map(const frame_grid& grid, int symbols, float level,
                     const std::optional<transmit_noise>& transmit)
    : d_grid(&grid), d_floor(level), d_transmit(transmit)
{
    d_segments.push_back({0, symbols, quiet_noise()});
}

/// The noise where nothing disturbs it.
tone_noise noise_map::quiet_noise() const
{
    tone_noise noise = d_grid->given_noise;
    noise.level = d_floor;
    if (d_transmit) {
        noise.transmit_power = d_transmit->power;
        noise.receiver_share.assign(d_grid->given_channel.stride,
                                    d_transmit->receiver / d_transmit->total);
    }
    return noise;
}

std::optional<transmit_noise>
noise_map::find_transmit_noise(const std::vector<grid_symbol>& symbols,
                               const std::vector<tone_matrices>& residuals,
                               const tone_matrices& channel) const
{
    // Unlike a burst or a channel that was lost, it is there from the first symbol to the last.
    float least = infinity;
    for (const segment& part : d_segments)
        least = std::min(least, part.energy);
    transmit_noise_fit fit(*d_grid, channel);
    for (const segment& part : d_segments)
        if (const int count = part.last - part.first; part.energy <= 2 * least)
            fit.add(&residuals[part.first], count, present_in(&symbols[part.first], count));
    return fit.solve();
}

const noise_map::segment& noise_map::at(int symbol) const
{
    return *std::find_if(d_segments.begin(), d_segments.end() - 1,
                         [&](const segment& part) { return symbol < part.last; });
}

bool noise_map::disturbed() const
{
    return std::any_of(d_segments.begin(), d_segments.end(),
                       [](const segment& part) { return part.disturbed; });
}

float noise_map::excess() const
{
    const tone_noise& given = d_grid->given_noise;
    const float known = d_transmit ? d_floor : 1;
    float most = 0;
    for (const segment& part : d_segments) {
        float sum = 0;
        for (int k = 0; part.disturbed && k < d_grid->tones; ++k)
            sum += part.noise.covariance.trace(k) -
                   known * (given.white() ? static_cast<float>(d_grid->rx)
                                          : given.covariance.trace(k));
        most = std::max(most, sum / static_cast<float>(d_grid->tones * d_grid->rx));
    }
    return most;
}

void noise_map::measure(const std::vector<grid_symbol>& symbols,
                        const std::vector<tone_matrices>& residuals,
                        const tone_matrices& channel)
{
    const frame_grid& grid = *d_grid;
    tone_noise weights = grid.given_noise;
    if (d_transmit) {
        d_floor = d_transmit->total;
        weights.covariance = quiet_noise().shaped(channel);
        (weights.weight = weights.covariance.inverse()) *= d_floor;
    }
    const energy_map energies(grid, weights, residuals);
    std::vector<int> ends;
    energies.split(0, static_cast<int>(symbols.size()), 3, ends);

    // Decisions follow the noise, so the residuals hide some of it: H Cov(s) H^H.
    std::vector<segment> parts;
    std::vector<tone_matrices> hidden;
    std::vector<std::vector<float>> energy;
    std::vector<std::pair<float, float>> cells; // a variance, and how many symbols show it
    double all = 0;
    double unseen = 0;
    for (size_t i = 0; i < ends.size(); ++i) {
        const int first = i > 0 ? ends[i - 1] : 0;
        const int count = ends[i] - first;
        const tone_matrices doubt = channel * symbol_covariance(&symbols[first], count, channel,
                                                                at(first + count / 2).noise);
        hidden.emplace_back(grid.rx, grid.rx, grid.tones).add_outer(doubt, channel);
        tone_matrices spare;
        const tone_matrices& weighed = weights.weigh(hidden.back(), spare);
        energy.push_back(energies.mean(first, ends[i]));
        const float present = present_in(&symbols[first], count);
        for (int k = 0; k < grid.tones; ++k) {
            const float more = hidden_share * weighed.trace(k) / static_cast<float>(grid.rx);
            float& value = energy.back()[k];
            value =
                std::max(0.0F, value * static_cast<float>(count) / (present + 1e-3F) + more);
            all += value * present;
            unseen += more * present;
        }
        for (const float value : pooled(energy.back(), reach_for(60, count * grid.rx)))
            cells.emplace_back(std::max(0.0F, value), present);
        parts.push_back({first, ends[i], {}});
        parts.back().energy =
            std::accumulate(energy.back().begin(), energy.back().end(), 0.0F) /
            static_cast<float>(grid.tones);
    }

    // The floor is the mean of the cells that are not much above the lowest quarter.
    std::sort(cells.begin(), cells.end());
    double total = 0;
    for (const auto& cell : cells)
        total += cell.second;
    double sum = 0;
    double weight = 1e-9;
    for (const auto& [value, count] : cells) {
        if (weight > total / 4 && value > 1.6 * sum / weight)
            break;
        sum += value * count;
        weight += count;
    }
    // Under much doubt, a figure below the front end's comes from decisions that fit the noise.
    const double least = unseen > 0.15 * all ? 1 : 0.02;
    if (!d_transmit)
        d_floor = static_cast<float>(std::min(1e12, std::max(least, sum / weight)));

    for (size_t i = 0; i < parts.size(); ++i)
        describe(parts[i], residuals, hidden[i], energy[i]);
    d_segments = std::move(parts);
}

/// Gives each tone the simplest noise that fits: the front end's, a variance, or a covariance.
void noise_map::describe(segment& part, const std::vector<tone_matrices>& residuals,
                         const tone_matrices& hidden, const std::vector<float>& energy) const
{
    const tone_noise& given = d_grid->given_noise;
    const int rx = d_grid->rx;
    const int tones = d_grid->tones;
    const int count = part.last - part.first;
    const int near = reach_for(12, count * rx);
    const std::vector<float> power = pooled(energy, near);
    const float chance = 4 / std::sqrt(static_cast<float>((2 * near + 1) * count * rx));
    const float loud = (d_transmit ? d_floor : std::min(d_floor, 1.5F)) * (1.4F + chance);
    part.noise = quiet_noise();
    part.disturbed = *std::max_element(power.begin(), power.end()) > loud;
    if (!part.disturbed)
        return;

    tone_matrices seen(rx, rx, tones);
    for (int n = part.first; n < part.last; ++n)
        seen.add_outer(residuals[n], residuals[n]);
    (seen *= 1 / static_cast<float>(count)).add(hidden, hidden_share);

    // Each tone keeps its own power, and shares its direction with its neighbours.
    const int reach = reach_for(8 * rx, count);
    std::vector<float> traces(tones);
    for (int k = 0; k < tones; ++k)
        traces[k] = std::max(1e-6F, seen.trace(k) / static_cast<float>(rx));
    const std::vector<float> own = pooled(traces, near);
    tone_matrices shape(rx, rx, tones);
    std::vector<float> looks(tones);
    for (int k = 0; k < tones; ++k) {
        float sum = 0;
        const int neighbours = around(k, reach, tones, [&](int other) {
            const float weight = 1 / std::max(own[other], own[k]);
            sum += weight * traces[other];
            for (int a = 0; a < rx; ++a)
                for (int b = 0; b <= a; ++b)
                    shape(a, b).set(k, shape(a, b)[k] + weight * seen(a, b)[other]);
        });
        looks[k] = static_cast<float>(neighbours * count);
        const float loading =
            0.3F * std::min(d_floor, 1.0F) / std::max(own[k], d_floor) + 1e-5F;
        for (int a = 0; a < rx; ++a) {
            for (int b = 0; b < a; ++b) {
                const cfloat entry = shape(a, b)[k] / sum;
                shape(a, b).set(k, entry);
                shape(b, a).set(k, std::conj(entry));
            }
            shape(a, a).set(k, shape(a, a).re[k] / sum + loading);
        }
    }
    std::vector<float> log_determinants;
    shape.inverse(&log_determinants);

    std::vector<float> receiver_share = part.noise.receiver_share;
    const std::vector<float> broad = pooled(energy, std::max(reach, near));
    for (int k = 0; k < tones; ++k) {
        const auto size = static_cast<float>(rx);
        const float evidence =
            looks[k] * (size * std::log(shape.trace(k) / size) - log_determinants[k]);
        const bool quiet = power[k] <= loud && broad[k] <= loud;
        const bool directed = evidence > size * size + 2;
        if (d_transmit && !quiet)
            receiver_share[k] = 1;
        for (int a = 0; a < rx; ++a)
            for (int b = 0; b < rx; ++b) {
                const cfloat unit = a == b ? 1 : 0;
                const cfloat known = given.white() ? unit : given.covariance(a, b)[k];
                const cfloat found = directed ? shape(a, b)[k] : unit;
                shape(a, b).set(k, quiet ? d_floor * known
                                         : std::max(own[k], std::min(d_floor, 1.0F)) * found);
            }
    }
    part.noise = tone_noise(std::move(shape), d_floor);
    part.noise.transmit_power = d_transmit ? d_transmit->power : 0;
    part.noise.receiver_share = std::move(receiver_share);
}

} // namespace gr::turbomimo
