// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <cmath>
#include <vector>

namespace gr::turbomimo
{

/// The first polynomials in time that are orthonormal over a set of weighted instants.
class time_basis
{
public:
    static constexpr int most = 4;
    using values = std::array<float, most>;

    struct instant {
        double time, weight;
    };

    time_basis() = default;
    /// Stieltjes's procedure. There must be at least `count` distinct instants.
    time_basis(const std::vector<instant>& instants, int count)
    {
        for (; d_size < count; ++d_size) {
            double energy = 0;
            double centre = 0;
            for (const auto& [time, weight] : instants) {
                const double value = monic(time)[d_size];
                energy += weight * value * value;
                centre += weight * value * value * time;
            }
            d_energy[d_size] = energy;
            d_centre[d_size] = centre / energy;
        }
    }

    int size() const { return d_size; }

    values operator()(double time) const
    {
        const auto raw = monic(time);
        values out{};
        for (int m = 0; m < d_size; ++m)
            out[m] = static_cast<float>(raw[m] / std::sqrt(d_energy[m]));
        return out;
    }

private:
    std::array<double, most + 1> monic(double time) const
    {
        std::array<double, most + 1> p{1};
        for (int m = 0; m < d_size; ++m)
            p[m + 1] = (time - d_centre[m]) * p[m] -
                       (m > 0 ? d_energy[m] / d_energy[m - 1] * p[m - 1] : 0);
        return p;
    }

    int d_size = 0;
    std::array<double, most> d_energy{}, d_centre{};
};

} // namespace gr::turbomimo
