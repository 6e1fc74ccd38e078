// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/sample_history.h"
#include "base/ordered_jobs.h"

#include <algorithm>
#include <cstring>
#include <numeric>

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

/// resize() would copy and fill a value at a time.
template <class T>
void grow(scratch<T>& row, size_t size)
{
    scratch<T> longer(size);
    T* const end = std::copy(row.data(), row.data() + row.size(), longer.data());
    std::memset(static_cast<void*>(end), 0, (size - row.size()) * sizeof(T));
    row.swap(longer);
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
    const size_t blocks = count / block_samples + block_rows::group + 1;
    if (blocks <= mean.size())
        return;
    const size_t room = std::max(blocks, 3 * mean.size() / 2);
    grow(samples, room * block_samples);
    grow(mean, room);
    for (auto* sums : {&re, &im, &energy})
        grow(*sums, room);
}

sample_history::sample_history(int antennas, int lead_in, int64_t first)
    : d_size(block_start(lead_in) + block_samples),
      d_first(first - static_cast<int64_t>(d_size)), d_rows(antennas)
{
    for (antenna_rows& rows : d_rows)
        rows.make_room(d_size);
}

int64_t sample_history::antenna_rows::write(size_t first, const cfloat* from, size_t count)
{
    constexpr size_t piece = 512; // stays in the nearest cache
    constexpr size_t group = block_rows::group * block_samples;
    make_room(first + count);
    int64_t bad = 0;
    for (size_t part = 0; count > 0; first += part, from += part, count -= part) {
        const size_t block = first / block_samples;
        const size_t begun = first % block_samples;
        const block_rows to{&samples[block * block_samples], &mean[block], &re[block],
                            &im[block], &energy[block]};
        const bool whole = begun == 0 && count >= group;
        part = whole       ? std::min(piece, count / group * group)
               : begun > 0 ? std::min(block_samples - begun, count)
                           : count;
        if (!whole || !to.fill(from, part / block_samples)) {
            bad += copy_usable(from, part, to.samples + begun);
            to.fill(to.samples, (begun + part) / block_samples);
        }
    }
    return bad;
}

int64_t sample_history::append(const cfloat* const* samples, size_t count, ordered_jobs* jobs)
{
    constexpr size_t worth_a_job = 16384; // about 10 us, as waking a helper takes
    per_antenna<int64_t> bad{};
    if (jobs && jobs->has_helpers() && antennas() > 1 && count >= worth_a_job) {
        const ordered_jobs::batch together(*jobs);
        for (int a = 0; a < antennas(); ++a)
            jobs->add([&, a] {
                bad[a] = d_rows[a].write(d_size, samples[a], count);
                return [] {};
            });
        jobs->finish();
    } else {
        for (int a = 0; a < antennas(); ++a)
            bad[a] = d_rows[a].write(d_size, samples[a], count);
    }
    d_size += count;
    return std::accumulate(bad.begin(), bad.end(), int64_t{0});
}

void sample_history::forget_before(int64_t index)
{
    const int64_t blocks = (index - d_first) / block_samples;
    const int64_t dropped = blocks * block_samples;
    // A sample is moved once at most on average, and seldom where little is kept.
    constexpr int64_t slack = 4096;
    if (2 * dropped < static_cast<int64_t>(d_size) + slack)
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
