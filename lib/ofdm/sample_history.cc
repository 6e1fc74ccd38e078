// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/sample_history.h"

#include <algorithm>

namespace gr::turbomimo::ofdm
{
namespace
{

/// Returns the number of samples that it replaced with 0.
int64_t copy_usable(const cfloat* from, size_t count, cfloat* to)
{
    int64_t bad = 0;
    for (size_t n = 0; n < count; ++n) {
        const bool usable = std::abs(from[n].real()) < block_rows::largest &&
                            std::abs(from[n].imag()) < block_rows::largest;
        to[n] = usable ? from[n] : 0;
        bad += !usable;
    }
    return bad;
}

/// Keeps the values from `first` up to `end`.
template <class Row>
void move_down(Row& row, size_t first, size_t end)
{
    std::copy(row.data() + first, row.data() + end, row.data());
}

} // namespace

void sample_history::antenna_rows::make_room(size_t count)
{
    const size_t blocks = count / block_samples + block_rows::slack;
    if (blocks <= mean.size())
        return;
    samples.resize(blocks * block_samples, 0);
    mean.resize(blocks, 0);
    for (auto* sums : {&re, &im, &energy})
        sums->resize(blocks, 0);
}

sample_history::sample_history(int antennas, int lead_in, int64_t first)
    : d_size(block_start(lead_in) + block_samples),
      d_first(first - static_cast<int64_t>(d_size)), d_rows(antennas)
{
    for (antenna_rows& rows : d_rows)
        rows.make_room(d_size);
}

int64_t sample_history::append(const cfloat* const* samples, size_t count)
{
    constexpr size_t piece = 512; // stays in the nearest cache
    int64_t bad = 0;
    for (int a = 0; a < antennas(); ++a) {
        antenna_rows& rows = d_rows[a];
        rows.make_room(d_size + count);
        for (size_t done = 0, part = 0; done < count; done += part) {
            const cfloat* from = samples[a] + done;
            const size_t block = (d_size + done) / block_samples;
            const size_t begun = (d_size + done) % block_samples;
            const block_rows to{&rows.samples[block * block_samples], &rows.mean[block],
                                &rows.re[block], &rows.im[block], &rows.energy[block]};
            const bool whole = begun == 0 && count - done >= block_samples;
            part = whole ? std::min<size_t>(piece, block_start(count - done))
                         : std::min(block_samples - begun, count - done);
            if (!whole || !to.fill(from, part / block_samples)) {
                bad += copy_usable(from, part, to.samples + begun);
                to.fill(to.samples, (begun + part) / block_samples);
            }
        }
    }
    d_size += count;
    return bad;
}

void sample_history::forget_before(int64_t index)
{
    const int64_t blocks = (index - d_first) / block_samples;
    const int64_t dropped = blocks * block_samples;
    if (5 * dropped < 4 * static_cast<int64_t>(d_size)) // so that few samples are ever moved
        return;
    for (antenna_rows& rows : d_rows) {
        move_down(rows.samples, dropped, d_size);
        move_down(rows.mean, blocks, d_size / block_samples);
        for (auto* sums : {&rows.re, &rows.im, &rows.energy})
            move_down(*sums, blocks, d_size / block_samples);
    }
    d_first += dropped;
    d_size -= dropped;
}

} // namespace gr::turbomimo::ofdm
