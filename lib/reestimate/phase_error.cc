// SPDX-License-Identifier: GPL-3.0-or-later
#include "reestimate/phase_error.h"

namespace gr::turbomimo
{
namespace
{

double middle_of(const frame_grid& grid)
{
    return (grid.numbers.front() + grid.numbers.back()) / 2.0;
}

} // namespace

void phase_error::apply(const frame_grid& grid, int sign, tone_matrices& values, int row) const
{
    if (angle[common] == 0 && angle[slope] == 0)
        return;
    const double per_tone = sign * angle[slope];
    const cdouble advance = std::polar(1.0, per_tone);
    cdouble phasor =
        std::polar(1.0, sign * angle[common] + per_tone * (grid.numbers[0] - middle_of(grid)));
    for (int k = 0; k < grid.tones; ++k) {
        const int gap = k > 0 ? grid.numbers[k] - grid.numbers[k - 1] : 0;
        if (gap > 8)
            phasor *= std::polar(1.0, per_tone * gap);
        for (int i = 0; gap <= 8 && i < gap; ++i)
            phasor *= advance;
        for (int column = 0; column < values.columns; ++column)
            values(row, column)[k] *= cfloat(phasor);
    }
}

measured_phase_error::measured_phase_error(const frame_grid& grid, const grid_symbol& symbol,
                                           const tone_matrices& residual,
                                           const tone_matrices& weighed, int antenna)
{
    const double middle = middle_of(grid);
    phase_line fit;
    for (int k = 0; k < grid.tones; ++k)
        fit.add(grid.numbers[k] - middle, symbol.y(antenna)[k] - residual(antenna)[k],
                weighed(antenna)[k]);
    if (grid.numbered && fit.sloped()) {
        const double most = 1 / (middle - grid.numbers[0]);
        angle[slope] = std::clamp(fit.slope(), -most, most);
        precision[slope] = 2 * fit.spread();
    }
    angle[common] = std::clamp(fit.pull / fit.power, -1.0, 1.0);
    precision[common] = 2 * fit.power;
}

} // namespace gr::turbomimo
