// SPDX-License-Identifier: GPL-3.0-or-later
#include "reestimate/channel_span.h"
#include "reestimate/trust_gauge.h"

namespace gr::turbomimo
{
namespace
{

/// James and Stein's factor for `count` values whose noise alone would give them this `power`
/// of 1. It is 0 if chance explains them.
float shrinkage(double power, double count)
{
    return power > 1 + 2.5 / std::sqrt(count) ? static_cast<float>(1 - 1 / power) : 0;
}

/// Keeps of one angle in each symbol what is not noise: a line in time, and the rest.
void denoise(std::vector<measured_phase_error>& phases, phase_error::term term, double noise)
{
    std::vector<time_basis::instant> instants;
    instants.reserve(phases.size());
    for (const measured_phase_error& each : phases)
        instants.push_back(
            {static_cast<double>(instants.size()), each.precision[term] / noise + 1e-9});
    const time_basis line(instants, std::min(2, static_cast<int>(phases.size())));
    std::array<double, 2> trend{};
    const time_basis::values start = line(0);
    const double rise = line(1)[1] - start[1];
    const auto basis = [&](size_t n) {
        return std::array<double, 2>{start[0], start[1] + rise * instants[n].time};
    };
    for (size_t n = 0; n < phases.size(); ++n)
        for (int m = 0; m < 2; ++m)
            trend[m] += instants[n].weight * phases[n].angle[term] * basis(n)[m];
    double scatter = -trend[0] * trend[0] - trend[1] * trend[1];
    for (size_t n = 0; n < phases.size(); ++n)
        scatter += instants[n].weight * phases[n].angle[term] * phases[n].angle[term];
    const double freedom = std::max(1.0, static_cast<double>(phases.size()) - 2);
    const double rough = shrinkage(scatter / freedom, freedom / 2);
    const double straight = shrinkage((trend[0] * trend[0] + trend[1] * trend[1]) / 2, 4);
    for (size_t n = 0; n < phases.size(); ++n) {
        const auto at = basis(n);
        const double on_line = trend[0] * at[0] + trend[1] * at[1];
        double& angle = phases[n].angle[term];
        angle = straight * on_line + rough * (angle - on_line);
    }
}

/// Multiplies each vector by its factor, of (symbols, padded tones).
const std::vector<tone_matrices>& scale(const std::vector<tone_matrices>& vectors,
                                        const std::vector<float>& factors,
                                        std::vector<tone_matrices>& out)
{
    for (size_t n = 0; n < vectors.size(); ++n)
        out[n].set_scaled(vectors[n], &factors[n * vectors[n].stride]);
    return out;
}

/// Gives scratch memory the shape of a span's vectors, which it mostly has already.
void shape_like(const std::vector<grid_symbol>& symbols, std::vector<tone_matrices>& scratch)
{
    const tone_matrices& y = symbols[0].y;
    if (!scratch.empty() && (scratch[0].rows != y.rows || scratch[0].tones != y.tones))
        scratch.clear();
    scratch.resize(symbols.size(), y);
}

} // namespace

channel_span::channel_span(frame_grid& grid, int first, int last, const channel_snapshot& start)
    : d_grid(&grid), d_first(first), d_step(step_of(grid)),
      d_training(first == 0 ? grid.training_symbols : 0), d_first_phases(grid.rx),
      d_last_phases(grid.rx), d_noise(grid, last - first, start.noise, start.transmit)
{
    d_symbols.reserve(last - first);
    for (int symbol = first; symbol < last; ++symbol)
        d_symbols.push_back(grid.load(symbol));
    std::vector<time_basis::instant> instants{{training_time, d_training}};
    in_steps(0, size(), d_step, [&](int from, int to, double time) {
        instants.push_back({time, static_cast<double>(to - from)});
    });
    const int steps = static_cast<int>(instants.size()) - 1;
    d_basis = time_basis(instants, std::min(1 + steps / 3, time_basis::most));
    d_modes.push_back(start.channel);
    d_modes[0] *= 1 / d_basis(0)[0];
}

tone_matrices channel_span::channel_at(double time) const
{
    const time_basis::values values = d_basis(time);
    tone_matrices sum(d_grid->rx, d_grid->streams, d_grid->tones);
    for (size_t m = 0; m < d_modes.size(); ++m)
        sum.add(d_modes[m], values[m]);
    return sum;
}

channel_snapshot channel_span::snapshot(int symbol,
                                        const std::vector<phase_error>& phases) const
{
    channel_snapshot out{channel_at(symbol - 0.5), channel_at(symbol + 0.5), d_noise.floor(),
                         d_noise.transmit()};
    out.rate.add(out.channel, -1);
    for (int a = 0; a < d_grid->rx; ++a) {
        phases[a].apply(*d_grid, 1, out.channel, a);
        phases[a].apply(*d_grid, 1, out.rate, a);
    }
    return out;
}

double channel_span::power() const
{
    return d_modes[0].energy() * std::pow(d_basis(0)[0], 2) / (d_grid->rx * d_grid->tones);
}

double channel_span::motion() const
{
    const double slope = d_basis(1)[1] - d_basis(0)[1];
    return d_modes.size() > 1
               ? d_modes[1].energy() * slope * slope / (d_grid->rx * d_grid->tones)
               : 0;
}

double channel_span::fading() const
{
    if (d_modes.size() < 2)
        return 0;
    double rotation = 0;
    for (int a = 0; a < d_grid->rx; ++a) {
        phase_line fit;
        for (int s = 0; s < d_grid->streams; ++s)
            for (int k = 0; k < d_grid->tones; ++k)
                fit.add(d_grid->levers[k], d_modes[0](a, s)[k], d_modes[1](a, s)[k]);
        rotation += fit.energy();
    }
    return motion() * std::max(0.0, 1 - rotation / (d_modes[1].energy() + 1e-30));
}

void channel_span::project(const tone_matrices& values, double time, float weight,
                           std::vector<tone_matrices>& modes) const
{
    const time_basis::values basis = d_basis(time);
    while (static_cast<int>(modes.size()) < d_basis.size())
        modes.emplace_back(values.rows, values.columns, values.tones);
    for (int m = 0; m < d_basis.size(); ++m)
        modes[m].add(values, weight * basis[m]);
}

void channel_span::undo(int symbol, int antenna, const phase_error& found,
                        tone_matrices* residual)
{
    found.apply(*d_grid, -1, d_symbols[symbol].y, antenna, residual);
    for (const phase_error::term term : {phase_error::common, phase_error::slope}) {
        d_first_phases[antenna].angle[term] += symbol == 0 ? found.angle[term] : 0;
        d_last_phases[antenna].angle[term] += symbol == size() - 1 ? found.angle[term] : 0;
    }
}

search_tally channel_span::detect(const pass_llrs& llrs)
{
    // Over this many symbols, the channel strays from its middle by a hundredth of the noise.
    const double still = std::sqrt(0.12 * d_noise.floor() / (motion() + 1e-30));
    const int step = still < size() ? std::max(1, static_cast<int>(still)) : size();
    search_tally tally;
    for (const noise_map::segment& part : d_noise.segments())
        in_steps(part.first, part.last, std::max(step, (d_step + 1) / 2),
                 [&](int first, int last, double time) {
                     d_grid->prepare(channel_at(time), part.noise, last - first);
                     tally +=
                         d_grid->detect(&d_symbols[first], d_first + first, last - first,
                                        llrs.priors.for_detection, llrs.extrinsic, llrs.limits);
                 });
    return tally;
}

void channel_span::decide(const pass_llrs& llrs)
{
    for (int n = 0; n < size(); ++n)
        d_grid->decide(d_symbols[n], d_first + n, llrs.priors.for_estimates, llrs.extrinsic);
}

/// What the channel leaves of each symbol n, if sent(n) was sent.
template <class Sent>
void channel_span::find_residuals(Sent sent, std::vector<tone_matrices>& out) const
{
    std::optional<tone_matrices> channel;
    in_steps(0, size(), d_step, [&](int first, int last, double time) {
        if (!channel || d_modes.size() > 1)
            channel = channel_at(time);
        for (int n = first; n < last; ++n)
            out[n].set_sum(d_symbols[n].y, -1, *channel, sent(n));
    });
}

/// Returns the energy that it took out.
double channel_span::fit_phases(std::vector<tone_matrices>& residuals,
                                const std::vector<tone_matrices>& trusted)
{
    std::vector<std::vector<measured_phase_error>> phases(d_grid->rx);
    for (auto& each : phases)
        each.reserve(size());
    tone_matrices spare;
    for (int n = 0; n < size(); ++n) {
        const tone_matrices& weighed = d_noise.at(n).noise.weigh(trusted[n], spare);
        for (int a = 0; a < d_grid->rx; ++a)
            phases[a].emplace_back(*d_grid, d_symbols[n], residuals[n], weighed, a);
    }
    double energy = 0;
    for (int a = 0; a < d_grid->rx; ++a) {
        for (const phase_error::term term : {phase_error::common, phase_error::slope}) {
            denoise(phases[a], term, d_noise.floor());
            for (const measured_phase_error& found : phases[a])
                energy += found.precision[term] / 2 * found.angle[term] * found.angle[term];
        }
        for (int n = 0; n < size(); ++n)
            undo(n, a, phases[a][n], &residuals[n]);
    }
    return energy;
}

/// Returns the energy by which H s changed.
double channel_span::fit_channel(const std::vector<tone_matrices>& residuals, bool new_filter)
{
    const frame_grid& grid = *d_grid;
    // With fewer symbols than streams, a whole update would overshoot.
    const auto symbols = static_cast<float>(size());
    const float gain =
        std::min(1.0F, (symbols + d_training) / (symbols + static_cast<float>(grid.streams)));
    std::vector<tone_matrices> modes = d_modes;
    tone_matrices spare;
    in_steps(0, size(), d_step, [&](int first, int last, double time) {
        tone_matrices pull(grid.rx, grid.streams, grid.tones);
        for (int n = first; n < last; ++n)
            pull.add_outer(d_noise.at(n).noise.weigh(residuals[n], spare), d_symbols[n].mean);
        project(pull, time, gain, modes);
    });
    if (d_training > 0)
        project(channel_at(training_time).add(grid.given_channel, -1), training_time,
                -gain * d_training, modes);

    // The basis is orthonormal, so each coefficient is as noisy as a received value.
    const float noise = d_noise.floor();
    if (new_filter || !d_filter)
        d_filter.emplace(grid.numbers, grid.smooth, modes[0], noise);
    d_filter->apply(modes[0]);
    const double freedom = d_filter->passed() * static_cast<double>(modes[0].size());
    // The transmitters' noise is measured up to 1 dB low, and lies in few directions.
    const auto& transmit = d_noise.transmit();
    const double by_chance = freedom * noise * (transmit ? 1.25 : 1);
    const double independent = freedom * (transmit ? transmit->evenness : 1);
    for (size_t m = 1; m < modes.size(); ++m) {
        d_filter->apply(modes[m]);
        const float kept = shrinkage(modes[m].energy() / by_chance, independent);
        modes[m] *= kept;
        if (kept == 0)
            modes.resize(m);
    }
    std::swap(modes, d_modes);
    double change = 0;
    for (size_t m = 0; m < d_modes.size(); ++m)
        change += (m < modes.size() ? modes[m].add(d_modes[m], -1) : d_modes[m]).energy();
    return change;
}

/// The soft symbols' mean variance, with each vector scaled by its weight.
float channel_span::doubt(const std::vector<float>& weights) const
{
    const int tones = d_grid->tones;
    const int stride = tone_matrices::padded(tones);
    double sum = 0;
    for (int n = 0; n < size(); ++n)
        for (int s = 0; s < d_grid->streams; ++s)
            for (int k = 0; k < tones; ++k) {
                const float weight = weights[static_cast<size_t>(n) * stride + k];
                sum += weight * weight * std::abs(d_symbols[n].variance[s * stride + k]);
            }
    return static_cast<float>(sum / size() / (d_grid->streams * tones));
}

/// An error of the channel's gain or phase looks like the transmitters' noise, and any other
/// like a burst. So both are judged on what the refitted channel leaves.
void channel_span::review_noise(const pass_llrs& llrs, const std::vector<float>& weights,
                                std::vector<tone_matrices>& rest,
                                std::vector<tone_matrices>& trusted)
{
    find_residuals(
        [&](int n) -> auto& { return d_symbols[n].mean; }, rest);
    scale(rest, weights, trusted);
    const tone_matrices middle = channel_at((size() - 1) / 2.0);
    const bool stale = d_noise.disturbed() || d_noise.transmit();
    // Wrong decisions pass for that noise unless the doubtful vectors are scaled down. But then
    // much of it is hidden too, so its size is taken from hard decisions on all of them.
    auto found = d_noise.find_transmit_noise(d_symbols, trusted, middle);
    // What is left of their doubt takes the same path. With a tree to search, a false finding
    // doubles the nodes and costs frames, so one within the doubt must dwarf the receiver's
    // noise. The factor is the least that leaves clean packets of MCS 27 and 31 delivered as
    // before.
    constexpr float dwarfs = 2.5F;
    if (found && d_grid->streams > 2 && found->total < dwarfs * found->receiver &&
        found->power < doubt(weights))
        found.reset();
    if (found) {
        const auto likeliest = [&](int n) {
            return d_grid->likeliest(d_symbols[n], d_first + n, llrs.priors.for_estimates,
                                     llrs.extrinsic);
        };
        find_residuals(likeliest, rest);
        found = d_noise.find_transmit_noise(d_symbols, rest, middle);
    }
    // Decisions that were made under less of it have absorbed some: 1 dB more is not the end.
    const auto& before = d_noise.transmit();
    d_transmit_grew = found && (!before || found->power > 1.25F * before->power);
    d_noise.set_transmit(found);
    if (stale || found)
        d_noise.measure(d_symbols, trusted, middle);
}

float channel_span::refit(const pass_llrs& llrs, bool new_filter)
{
    const int tones = tone_matrices::padded(d_grid->tones);
    const tone_matrices middle = channel_at((size() - 1) / 2.0);
    std::vector<float> trust(d_symbols.size() * tones);
    for (const noise_map::segment& part : d_noise.segments()) {
        constexpr float caution = 0.3F; // LLRs under a wrong channel understate the doubt
        const trust_gauge gauge(middle, part.noise, caution * d_noise.floor());
        for (int n = part.first; n < part.last; ++n)
            gauge.measure(d_symbols[n], &trust[static_cast<size_t>(n) * tones]);
    }
    std::vector<float> root(trust.size());
    std::transform(trust.begin(), trust.end(), root.begin(),
                   [](float t) { return std::sqrt(t); });
    thread_local std::vector<tone_matrices> rest, trusted;
    shape_like(d_symbols, rest);
    shape_like(d_symbols, trusted);
    find_residuals(
        [&](int n) -> auto& { return d_symbols[n].mean; }, rest);
    d_noise.measure(d_symbols, scale(rest, root, trusted), middle);

    // The trusted vectors of a tone make up for the others, as far as they can.
    constexpr float margin = 0.1F;
    std::vector<float> sums(tones, margin * static_cast<float>(size()) + d_training);
    for (size_t i = 0; i < trust.size(); i += tones)
        for (int k = 0; k < tones; ++k)
            sums[k] += trust[i + k];
    for (float& sum : sums)
        sum = ((1 + margin) * static_cast<float>(size()) + d_training) / sum;
    for (size_t i = 0; i < trust.size(); i += tones)
        for (int k = 0; k < tones; ++k)
            trust[i + k] *= sums[k];
    const double rotated = fit_phases(rest, scale(rest, trust, trusted));
    const double change = rotated + fit_channel(scale(rest, trust, trusted), new_filter);
    review_noise(llrs, root, rest, trusted);
    return static_cast<float>(change / d_noise.floor() / size() / (d_grid->rx * d_grid->tones));
}

} // namespace gr::turbomimo
