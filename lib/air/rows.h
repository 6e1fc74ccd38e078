// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/complex.h"

#include <algorithm>
#include <cstddef>
#include <vector>

namespace gr::turbomimo::air
{

/// A view of a row of samples for each antenna.
struct rows {
    cfloat* data = nullptr;
    size_t antennas = 0;
    size_t count = 0;
    size_t stride = count;

    cfloat* operator[](size_t antenna) const { return data + antenna * stride; }
    rows part(size_t first, size_t size) const
    {
        return {data + first, antennas, size, stride};
    }
};

/// Room for rows, which is used again and again.
class row_store
{
public:
    /// Loops may read this far past a row's end.
    static constexpr size_t slack = 16;

    rows make(size_t antennas, size_t count)
    {
        d_values.resize(std::max(d_values.size(), antennas * count + slack));
        return {d_values.data(), antennas, count};
    }

private:
    std::vector<cfloat> d_values;
};

/// Puts the samples that came before in front of each piece, and zeros before the first.
class history
{
public:
    history() = default;
    history(const history&) = delete; // it points into itself
    history& operator=(const history&) = delete;

    /// The result lasts until the next call.
    rows extend(const rows& piece, size_t before)
    {
        std::swap(d_now, d_earlier);
        const rows out = d_now.make(piece.antennas, before + piece.count);
        const size_t kept = std::min(before, d_last.count);
        for (size_t a = 0; a < piece.antennas; ++a) {
            std::fill_n(out[a], before - kept, cfloat());
            std::copy_n(d_last[a] + (d_last.count - kept), kept, out[a] + (before - kept));
            std::copy_n(piece[a], piece.count, out[a] + before);
        }
        return d_last = out;
    }

private:
    row_store d_now, d_earlier;
    rows d_last;
};

} // namespace gr::turbomimo::air
