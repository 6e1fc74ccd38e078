// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/modulator.h"
#include "base/require.h"

#include <algorithm>

namespace gr::turbomimo::ofdm
{

void chain_writer::append(const grid& tones, const cfloat* values, size_t active, int shift,
                          int guard, int length)
{
    const int size = tones.size;
    const float scale = 1 / std::sqrt(static_cast<float>(active));
    d_turned.resize(size);
    d_body.resize(size);
    for (int k = 0; k < size; ++k)
        d_turned[k] = values[k] * scale;
    for (size_t k = 0; k < tones.rotation.size(); ++k)
        d_turned[k] *= tones.rotation[k];
    tones.transform.inverse(d_turned.data(), d_body.data());

    const size_t first = d_samples.size();
    int at = ((-guard - shift) % size + size) % size;
    for (int left = length; left > 0;) {
        const int count = std::min(left, size - at);
        d_samples.insert(d_samples.end(), &d_body[at], &d_body[at] + count);
        left -= count;
        at = (at + count) % size;
    }
    // Symbols overlap by one sample, which lowers the spectrum's skirts. A prefix of a few
    // samples has none to spare.
    if (guard >= 8 || length > 2 * size)
        d_samples[first] = 0.5F * (d_samples[first] + d_overhang);
    d_overhang = d_body[at];
}

void chain_writer::append_preamble(const preamble& layout, const grid& short_tones,
                                   const std::vector<cfloat>& short_values, int shift)
{
    const size_t lines = std::count_if(short_values.begin(), short_values.end(),
                                       [](cfloat value) { return value != cfloat(); });
    append(short_tones, short_values.data(), lines, shift, 0, layout.short_samples());
    append(layout.tones, layout.values.data(), layout.tones.used.size(), shift,
           layout.long_guard, layout.long_guard + 2 * layout.tones.size);
}

void chain_writer::append_symbol(const grid& tones, const cfloat* data, size_t step,
                                 const cfloat* pilots, int shift, int guard)
{
    d_tones.assign(tones.size, 0);
    for (size_t k = 0; k < tones.data.size(); ++k)
        d_tones[tones.data_bins[k]] = data[k * step];
    for (const int bin : tones.pilot_bins)
        d_tones[bin] = *pilots++;
    append(tones, d_tones.data(), tones.used.size(), shift, guard, guard + tones.size);
}

void chain_writer::append_training(const training_field& training, int stream)
{
    const grid& tones = training.tones;
    for (int n = 0; n < training.symbols; ++n) {
        d_tones = training.values;
        for (const int bin : tones.data_bins)
            d_tones[bin] *= training.cover(stream, n);
        for (const int bin : tones.pilot_bins)
            d_tones[bin] *= training.cover(tones.shared_pilots ? 0 : stream, n);
        append(tones, d_tones.data(), tones.used.size(),
               training.shift ? training.shift(stream) : 0, training.spacing - tones.size,
               training.spacing);
    }
}

void chain_writer::append_data(const data_field& field, int stream, const cfloat* vectors)
{
    const grid& tones = field.tones();
    const int streams = field.training.streams;
    const int shift = field.training.shift ? field.training.shift(stream) : 0;
    std::vector<cfloat> pilots(streams * tones.pilots.size());
    for (int n = 0; n < field.symbols; ++n, vectors += tones.data.size() * streams) {
        field.pilots(n, pilots.data());
        append_symbol(tones, vectors + stream, streams,
                      pilots.data() + stream * tones.pilots.size(), shift, field.guard);
    }
}

void set_level(chains& samples, float level)
{
    float peak = 0;
    for (const auto& chain : samples)
        for (const cfloat sample : chain)
            peak = std::max(peak, std::norm(sample));
    const float gain = std::min(level, 0.95F / std::sqrt(peak));
    for (auto& chain : samples)
        for (cfloat& sample : chain)
            sample *= gain;
}

void require_level(float level)
{
    require(level > 0 && level <= 1, "level must be above 0 and at most 1, not ", level);
}

} // namespace gr::turbomimo::ofdm
