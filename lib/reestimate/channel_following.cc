// SPDX-License-Identifier: GPL-3.0-or-later
#include "reestimate/channel_span.h"
#include "reestimate/trust_gauge.h"

namespace gr::turbomimo
{

/// Decision-directed tracking: an alpha-beta filter on the channel, a step at a time, and a
/// first-order one on the phase errors.
search_tally channel_span::follow(const channel_snapshot& start, const pass_llrs& llrs)
{
    frame_grid& grid = *d_grid;
    const tone_noise& noise = d_noise.at(0).noise;
    const tone_filter filter(grid.numbers, grid.smooth, start.channel, noise.level / 16.0F);
    // Each stream's error disturbs the others' updates, which bounds the gain.
    const float crowding =
        filter.passed() * static_cast<float>(grid.streams) / static_cast<float>(d_step);
    const float alpha = 0.5F / std::max(1.0F, crowding);
    const double looks = std::min(1.0, grid.tones / 48.0);
    const std::array<double, 2> phase_gain{0.7 * looks, 0.3 * looks};

    search_tally tally;
    tone_matrices channel = start.channel;
    tone_matrices rate = start.rate;
    std::vector<phase_error> phases(grid.rx);
    tone_matrices residual(grid.rx, 1, grid.tones);
    std::vector<float> trust(residual.stride);
    double now = -0.5;
    d_modes.clear();
    project(channel, training_time, d_training, d_modes);
    in_steps(0, size(), d_step, [&](int first, int last, double time) {
        channel.add(rate, static_cast<float>(time - now));
        now = time;
        grid.prepare(channel, noise, last - first);
        tone_matrices pull(grid.rx, grid.streams, grid.tones);
        const trust_gauge gauge(channel, noise, noise.level);
        for (int n = first; n < last; ++n) {
            grid_symbol& symbol = d_symbols[n];
            for (int a = 0; a < grid.rx; ++a)
                undo(n, a, phases[a], nullptr);
            tally += grid.detect(&symbol, d_first + n, 1, llrs.priors.for_detection,
                                 llrs.extrinsic, llrs.limits);
            grid.decide(symbol, d_first + n, llrs.priors.for_estimates, llrs.extrinsic);
            residual.set_sum(symbol.y, -1, channel, symbol.mean);
            gauge.measure(symbol, trust.data());
            tone_matrices weighed = noise.weigh_warily(residual);
            weighed.scale(trust.data());
            for (int a = 0; a < grid.rx; ++a) {
                measured_phase_error found(grid, symbol, residual, weighed, a);
                for (const phase_error::term term : {phase_error::common, phase_error::slope})
                    phases[a].angle[term] += found.angle[term] *= phase_gain[term];
                undo(n, a, found, &residual);
            }
            pull.add_outer(noise.weigh_warily(residual).scale(trust.data()), symbol.mean);
        }
        filter.apply(pull);
        const auto step = static_cast<float>(d_step);
        channel.add(pull, alpha / step);
        rate.add(pull, alpha * alpha / (2 * step * step));
        project(channel, time, static_cast<float>(last - first), d_modes);
    });
    return tally;
}

} // namespace gr::turbomimo
