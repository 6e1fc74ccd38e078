// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/packet_finder.h"
#include "base/require.h"
#include "wifi/layout.h"

#include <algorithm>
#include <numeric>

namespace gr::turbomimo::wifi
{

packet_finder::packet_finder(int antennas, int width, handlers user, ordered_jobs& jobs,
                             bool repair, bool csi)
    : d_antennas(antennas), d_width(width), d_scale(plan_of(width).lanes()), d_csi(csi),
      d_user(std::move(user)), d_jobs(jobs)
{
    require_range("antennas", antennas, 1, max_chains);
    for (int index = 0; index < d_scale; ++index) {
        const auto read_header = [this, index](const ofdm::tuner& radio) {
            return [this, index, start = radio.start, result = read_headers(radio)] {
                return announce({base_width, index}, start, result);
            };
        };
        // A lane of a wider band is given too few samples at a time for helpers to take.
        d_lanes.emplace_back(
            legacy_preamble(), antennas,
            ofdm::burst_finder::handlers{read_header,
                                         [this] { d_user.on_skip({skip_reason::false_alarm}); },
                                         [this] { d_user.on_skip({skip_reason::cut_off}); },
                                         [this] {
                                             if (!d_band)
                                                 d_jobs.finish();
                                         }},
            repair, d_scale == 1 ? &d_jobs : nullptr, d_scale);
    }
    for (int wider = 2 * base_width; wider <= width; wider *= 2)
        legacy_preamble(wider); // plans its FFTs
    if (d_scale > 1)
        d_band.emplace(wide_band{{antennas, 2 * legacy_preamble().look_back() * d_scale},
                                 {width, antennas}});
}

std::optional<ofdm::announcement> packet_finder::announce(const sub_channel& lane,
                                                          int64_t start, header_result result)
{
    if (const auto* packet = std::get_if<announced_packet>(&result);
        packet && packet->mode.width > d_width) {
        const int needed = packet->mode.width;
        result = skipped_packet{
            needed == 40 ? skip_reason::needs_40mhz : skip_reason::needs_80mhz, needed};
    }
    auto* skipped = std::get_if<skipped_packet>(&result);
    const int width = skipped ? skipped->width : std::get<announced_packet>(result).mode.width;
    const sighting seen{start, lane.widened(std::min(width, d_width))};
    const bool first_seen = seen.place.width == base_width || d_band->reports.claim(seen);
    if (skipped) {
        if (first_seen)
            report({seen, std::move(*skipped)});
        return std::nullopt;
    }
    const auto& packet = std::get<announced_packet>(result);
    if (!first_seen) // this lane must still know of it, or would fit filters against it
        return ofdm::announcement{packet, packet.mode.samples(), nullptr};
    return ofdm::announcement{packet, packet.mode.samples(),
                              [this, seen, mode = packet.mode](const ofdm::reception& heard) {
                                  if (mode.width > base_width)
                                      complete_wide({heard, mode}, seen);
                                  else
                                      complete({heard, mode}, seen);
                              }};
}

void packet_finder::complete(announced_packet packet, const sighting& seen,
                             std::shared_ptr<const ofdm::sample_history> samples)
{
    if (d_user.sought &&
        !d_user.sought(std::max<int64_t>(seen.start, 0) * d_scale, seen.place.lanes()))
        return;
    packet.wants_csi = d_csi;
    const packet_mode& mode = packet.mode;
    if (hopeless(packet))
        return report({seen, skipped_packet{skip_reason::too_many_streams,
                                            mode.width,
                                            {{"mcs", mode.mcs}, {"streams", mode.streams}}}});
    const bool may_be_copy = d_band && mode.legacy(); // then deliver() asks
    if (!may_be_copy && !d_user.wanted())
        return;
    if (d_band && mode.width == base_width) // a lane's samples move on with every block
        return report({seen, demodulate(packet)});
    d_jobs.add([this, packet, seen, samples = std::move(samples)] {
        return [this, seen, received = demodulate(packet)]() mutable {
            report({seen, std::move(received)});
        };
    });
}

void packet_finder::complete_wide(const announced_packet& packet, const sighting& seen)
{
    const ofdm::preamble& layout = legacy_preamble();
    const int samples = packet.mode.samples();
    const auto& skew = packet.radio.skew();
    const int64_t end = seen.start + samples + ofdm::overrun(layout, samples) +
                        *std::max_element(skew.begin(), skew.end());
    if (seen.place.width == d_width && end * d_scale <= d_band->samples.end())
        return complete(widen(packet, d_band->samples), seen);

    const int scale = seen.place.width / base_width;
    int64_t next = ofdm::block_start(seen.start - layout.look_back());
    auto part = std::make_shared<ofdm::sample_history>(d_antennas, 0, next * scale);
    for (; next < end; next += channeliser::block)
        part->append(d_band->filters.cut(d_band->samples, next, seen.place).data(),
                     channeliser::block * scale);
    complete(widen(packet, *part), seen, part);
}

void packet_finder::report(report_queue::report found)
{
    if (d_band)
        d_band->reports.push(std::move(found));
    else
        deliver(std::move(found));
}

void packet_finder::deliver(report_queue::report found)
{
    const int64_t start = std::max<int64_t>(found.seen.start, 0) * d_scale;
    if (auto* skipped = std::get_if<skipped_packet>(&found.packet)) {
        skipped->start = start;
        skipped->offset_hz = found.seen.place.offset_hz(d_width);
        return d_user.on_skip(*skipped);
    }
    auto& packet = std::get<received_packet>(found.packet);
    if (d_band && packet.mode.legacy() && !d_user.wanted())
        return;
    packet.start = start;
    packet.place = found.seen.place;
    form_vectors(packet);
    d_user.on_packet(std::move(packet));
}

void packet_finder::split(int count)
{
    for (int index = 0; index < d_scale; ++index) {
        const auto lane =
            d_band->filters.cut(d_band->samples, d_band->split, {base_width, index});
        d_lanes[index].push(lane.data(), count);
    }
    d_band->split += count;
}

void packet_finder::report_unread(const unread_handler& handler)
{
    for (int index = 0; index < d_scale; ++index)
        d_lanes[index].report_unread(
            [handler, index, scale = d_scale](int64_t start, unsigned) {
                handler(start * scale, 1U << index);
            });
}

int64_t packet_finder::lanes_settled() const
{
    int64_t settled = d_band->split;
    for (const ofdm::burst_finder& lane : d_lanes)
        settled = std::min(settled, lane.settled());
    return settled;
}

int64_t packet_finder::settled() const
{
    return d_band ? (lanes_settled() - sighting::tolerance) * d_scale : d_lanes[0].settled();
}

int packet_finder::period() const
{
    return std::lcm(d_lanes[0].period(), d_band ? channeliser::block : 1) * d_scale;
}

void packet_finder::refresh()
{
    for (ofdm::burst_finder& lane : d_lanes)
        lane.refresh();
}

void packet_finder::digest(ofdm::finder_state& state) const
{
    for (const ofdm::burst_finder& lane : d_lanes)
        lane.digest(state);
    if (!d_band)
        return;
    state.add(d_band->samples.end() - d_band->split * d_scale);
    d_band->reports.digest(state, d_band->split);
}

void packet_finder::release(int64_t settled)
{
    while (auto found = d_band->reports.pop(settled))
        deliver(std::move(*found));
}

int64_t packet_finder::push(const cfloat* const* samples, size_t count)
{
    if (!d_band)
        return d_lanes[0].push(samples, count);
    const int64_t bad = d_band->samples.append(samples, count);
    while ((d_band->split + channeliser::block + channeliser::margin) * d_scale <=
           d_band->samples.end())
        split(channeliser::block);
    d_jobs.finish();
    const int64_t settled = lanes_settled();
    release(settled);
    d_band->samples.forget_before((settled - 2 * legacy_preamble().look_back()) * d_scale);
    return bad;
}

void packet_finder::flush()
{
    if (d_band) {
        const int64_t end = d_band->samples.end() / d_scale;
        while (d_band->split < end)
            split(static_cast<int>(std::min<int64_t>(channeliser::block, end - d_band->split)));
    }
    for (ofdm::burst_finder& lane : d_lanes)
        lane.flush();
    d_jobs.finish();
    if (d_band)
        release(INT64_MAX);
}

} // namespace gr::turbomimo::wifi
