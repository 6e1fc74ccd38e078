// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/replica.h"
#include "base/add_scaled.h"
#include "base/wide.h"
#include "ofdm/rows.h"

namespace gr::turbomimo::ofdm
{
namespace
{

/// Writes scale (heard - left), with the I/Q image of it that `left` shows beyond chance.
TURBOMIMO_WIDE void write_model(const cfloat* __restrict heard, const cfloat* __restrict left,
                                int count, float scale, cfloat* __restrict out)
{
    for (int n = 0; n < count; ++n)
        out[n] = std::conj(heard[n] - left[n]);
    const float energy = energy_of(out, count);
    const float rest = energy_of(left, count);
    const cfloat match = product_of(left, out, count);
    const bool shown = std::norm(match) * static_cast<float>(count) > 12 * energy * rest;
    const cfloat image = shown ? match / energy : 0;
    for (int n = 0; n < count; ++n)
        out[n] = (std::conj(out[n]) + image * out[n]) * scale;
}

TURBOMIMO_WIDE void write_centred(const cfloat* __restrict from, float factor, int count,
                                  cfloat* __restrict to)
{
    const cfloat dc = mean_of(from, count);
    for (int n = 0; n < count; ++n)
        to[n] = (from[n] - dc) * factor;
}

} // namespace

sample_range replica::reach_of(const footprint& packet, const echo_range& echoes)
{
    const auto stretched = static_cast<int>(max_drift * static_cast<double>(packet.samples));
    return {packet.start + echoes.widest.first,
            packet.end() + echoes.widest.last + stretched +
                *std::max_element(packet.skew.begin(), packet.skew.end())};
}

replica::replica(const footprint& packet, const uint8_t* bits, int antennas,
                 const echo_range& echoes, sample_range allowed)
    : d_packet(packet), d_antennas(antennas), d_echoes(&echoes), d_allowed(allowed),
      d_sent(packet.rebuild(bits)), d_scale(std::max(std::sqrt(packet.levels.signal), 1e-18F))
{
    const sample_range reach = reach_of(packet, echoes);
    d_allowed = {std::max(reach.first, allowed.first), std::min(reach.end, allowed.end)};
    d_parts.push_back(part_of(0, static_cast<int>(d_sent[0].size())));
    d_first = d_parts[0].model.first();
    d_size = d_parts[0].model.size() + echoes.block; // two parts may end later than one
    if (packet.unsteered == 0)
        d_sent = {};
}

replica::part replica::part_of(int from, int to) const
{
    if (d_packet.symbols.size == 0)
        return {{}, std::nullopt, {d_packet, d_sent, from, to, d_antennas, *d_echoes}};
    chains sent;
    for (const std::vector<cfloat>& chain : d_sent) {
        sent.emplace_back(to + d_packet.symbols.size); // its last seam reaches past it
        std::copy(chain.begin() + from, chain.begin() + to, sent.back().begin() + from);
    }
    seams joins(d_packet, sent, from, to);
    channel_fit model(d_packet, sent, from, to, d_antennas, *d_echoes);
    return {std::move(sent), std::move(joins), std::move(model)};
}

sample_range replica::range_of(int antenna) const
{
    const int64_t first = std::max(origin(antenna), d_allowed.first);
    return {first, std::max(first, std::min(origin(antenna) + d_size, d_allowed.end))};
}

/// Without their DC offsets, and at a power of about 1.
spectra replica::read(const sample_history& samples) const
{
    spectra rows(d_antennas, d_size);
    for (int a = 0; a < d_antennas; ++a)
        if (const auto [first, end] = range_of(a); end > first)
            write_centred(samples.at(a, first), 1 / d_scale, static_cast<int>(end - first),
                          rows[a] + (first - origin(a)));
    return rows;
}

void replica::add(const part& which, float factor, spectra& rows) const
{
    for (int a = 0; a < d_antennas; ++a)
        which.model.add_to(a, factor, rows[a] + (which.model.first() - d_first));
}

float replica::power_between(const spectra& rows, int from, int to) const
{
    float sum = 0;
    for (int a = 0; a < d_antennas; ++a)
        sum += energy_of(rows[a] + (from - d_first), to - from);
    return sum / static_cast<float>((to - from) * d_antennas);
}

void replica::take_out(part& which, spectra& rows) const
{
    per_antenna<const cfloat*> heard{};
    for (int a = 0; a < d_antennas; ++a)
        heard[a] = rows[a] + (which.model.first() - d_first);
    for (int round = 0;; ++round) {
        which.model.fit(heard);
        add(which, -1, rows);
        if (round == 2 || !which.joins || !which.joins->show_in(rows, d_antennas, -d_first))
            return;
        add(which, 1, rows);
        const auto samples = static_cast<int>(which.sent[0].size());
        if (!which.joins->adjust(which.model.project(heard, samples), which.sent))
            return add(which, -1, rows);
        which.model.resend(which.sent);
    }
}

/// Makes two parts of one, if the unsteered samples have a channel of their own. Another
/// packet that overlaps them leaves as much with a fit of their own as without.
bool replica::split(const spectra& heard, const spectra& left)
{
    const int border = d_packet.unsteered;
    const auto end = static_cast<int>(d_sent[0].size());
    const int checked = border + d_first; // before any path of what follows
    const float before = power_between(left, 0, checked);
    if (before < 1e-3F ||
        before < 1.3F * power_between(left, border, std::min(2 * border, end)))
        return false;
    part opening = part_of(0, border);
    spectra alone = heard;
    for (int a = 0; a < d_antennas; ++a)
        std::copy(left[a] + border - d_first, left[a] + d_size, alone[a] + border - d_first);
    take_out(opening, alone);
    if (!(power_between(alone, 0, checked) < 0.7F * before))
        return false;
    d_parts = {part_of(border, end), std::move(opening)};
    d_sent = {};
    return true;
}

void replica::subtract_from(sample_history& samples)
{
    put_back(samples);
    d_taken.reset();
    const spectra heard = read(samples);
    spectra left = heard;
    if (d_parts.size() == 1) {
        take_out(d_parts[0], left);
        if (!d_sent.empty() && split(heard, left))
            left = heard;
    }
    if (d_parts.size() == 2) { // each is fitted with the other taken out
        add(d_parts[1], -1, left);
        take_out(d_parts[0], left);
        add(d_parts[1], 1, left);
        take_out(d_parts[1], left);
    }
    // A fit that has gone astray, or is not finite, takes nothing out.
    const int end = d_first + d_size;
    if (!(power_between(left, d_first, end) < power_between(heard, d_first, end)))
        return;
    spectra& taken = d_taken.emplace(d_antennas, d_size);
    for (int a = 0; a < d_antennas; ++a) {
        write_model(heard[a], left[a], d_size, d_scale, taken[a]);
        if (const auto [first, last] = range_of(a); last > first)
            add_scaled(taken[a] + (first - origin(a)), -1, last - first, samples.at(a, first));
    }
}

void replica::put_back(sample_history& samples) const
{
    for (int a = 0; a < d_antennas; ++a)
        if (const sample_range held = range_of(a); held.end > held.first)
            add_to(a, held, samples.at(a, held.first));
}

void replica::add_to(int antenna, sample_range held, cfloat* samples) const
{
    const sample_range own = range_of(antenna);
    const int64_t first = std::max(own.first, held.first);
    if (const int64_t end = std::min(own.end, held.end); d_taken && end > first)
        add_scaled((*d_taken)[antenna] + (first - origin(antenna)), 1, end - first,
                   samples + (first - held.first));
}

} // namespace gr::turbomimo::ofdm
