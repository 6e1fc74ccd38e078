// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/layout.h"

#include <cstddef>
#include <utility>

namespace gr::turbomimo::ofdm
{

using chains = std::vector<std::vector<cfloat>>;

/// Writes the samples of one transmit chain, at unit power. Shifts are cyclic, negative delays.
class chain_writer
{
public:
    explicit chain_writer(size_t samples) { d_samples.reserve(samples); }

    /// `length` samples of a symbol, given by bin, whose body starts after `guard`. It has unit
    /// power if `active` of its tones have.
    void append(const grid& tones, const cfloat* values, size_t active, int shift, int guard,
                int length);

    /// The short field, whose tones are given on a grid of their own, and the long one.
    void append_preamble(const preamble& layout, const grid& short_tones,
                         const std::vector<cfloat>& short_values, int shift);
    /// A symbol with every `step`th of `data` on its data tones.
    void append_symbol(const grid& tones, const cfloat* data, size_t step, const cfloat* pilots,
                       int shift, int guard);
    void append_training(const training_field& training, int stream);
    /// `vectors` is (symbols, data tones, streams).
    void append_data(const data_field& field, int stream, const cfloat* vectors);

    /// Adds silence up to a position.
    void skip_to(size_t position) { d_samples.resize(position); }

    std::vector<cfloat> finish() { return std::move(d_samples); }

private:
    std::vector<cfloat> d_samples, d_tones, d_turned, d_body;
    cfloat d_overhang;
};

/// Scales chains of unit power to an RMS of `level`, or lower if their peak would then reach 1.
void set_level(chains& samples, float level);
/// Throws unless it is above 0 and at most 1.
void require_level(float level);

} // namespace gr::turbomimo::ofdm
