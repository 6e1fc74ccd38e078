// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/report_queue.h"
#include "wifi/duplicates.h"

#include <algorithm>
#include <iterator>
#include <list>

namespace gr::turbomimo::wifi
{
namespace
{

const received_packet* legacy_packet(const report_queue::report& found)
{
    const auto* packet = std::get_if<received_packet>(&found.packet);
    return packet && packet->mode.legacy() ? packet : nullptr;
}

bool are_copies(const received_packet& one, const received_packet* other)
{
    return other && one.mode.coding() == other->mode.coding() &&
           same_symbols(one, *other, one.antennas);
}

/// The copies' measurements as one of `whole`, with one time and phase for all their tones.
ofdm::measurement joined(const std::list<report_queue::report>& copies,
                         const sub_channel& whole)
{
    const channel_plan& plan = plan_of(whole.width);
    const float share = std::sqrt(static_cast<float>(copies.size()));
    ofdm::measurement out;
    for (const auto& copy : copies) {
        const received_packet& packet = *legacy_packet(copy);
        const int lane = copy.seen.place.index - whole.index * plan.lanes();
        const auto late = static_cast<double>(copy.seen.start - copies.front().seen.start);
        ofdm::measurement part = packet.measured;
        part.turn(share * std::conj(plan.rotation[lane]) *
                      unit_phasor(-two_pi * packet.carrier_offset * late),
                  -two_pi * late / fft_size);
        out.power += part.power;
        for (const int tone : part.tones)
            out.tones.push_back(tone + (2 * lane + 1 - plan.lanes()) * fft_size / 2);
        out.channel.insert(out.channel.end(), part.channel.begin(), part.channel.end());
    }
    return out;
}

} // namespace

bool report_queue::claimed(const sighting& seen) const
{
    return std::any_of(d_claims.begin(), d_claims.end(), [&](const sighting& wide) {
        return wide.starts_with(seen) && wide.place.holds(seen.place);
    });
}

bool report_queue::claim(const sighting& wide)
{
    if (claimed(wide))
        return false;
    d_claims.push_back(wide);
    return true;
}

void report_queue::push(report found)
{
    const auto after =
        std::find_if(d_reports.rbegin(), d_reports.rend(),
                     [&](const report& known) { return known.seen.start <= found.seen.start; });
    d_reports.insert(after.base(), std::move(found));
}

void report_queue::digest(ofdm::finder_state& state, int64_t now) const
{
    state.add(d_reports.size(), d_claims.size());
    for (const auto& [seen, packet] : d_reports) {
        const auto* received = std::get_if<received_packet>(&packet);
        state.add(seen.start - now, seen.place.lanes(), received ? received->snr_db : 0);
    }
    for (const sighting& wide : d_claims)
        state.add(wide.start - now, wide.place.lanes());
}

/// A lane in a fade makes nothing of a wide packet's headers, or takes its L-SIG at its word.
bool report_queue::misread(const report& found) const
{
    const auto* skipped = std::get_if<skipped_packet>(&found.packet);
    const auto* legacy = legacy_packet(found);
    return (skipped || (legacy && legacy->mode.mcs == 0)) &&
           found.seen.place.width == base_width && claimed(found.seen);
}

void report_queue::gather_copies(report& first)
{
    std::list<report> copies;
    copies.push_back(std::move(first));
    for (auto next = d_reports.begin();
         next != d_reports.end() && next->seen.starts_with(copies.front().seen);) {
        if (are_copies(*legacy_packet(copies.front()), legacy_packet(*next))) {
            copies.push_back(std::move(*next));
            next = d_reports.erase(next);
        } else {
            ++next;
        }
    }
    copies.sort([](const report& a, const report& b) {
        return a.seen.place.index < b.seen.place.index;
    });
    sub_channel whole = copies.front().seen.place;
    while (!whole.holds(copies.back().seen.place))
        whole = whole.widened(2 * whole.width);
    ofdm::measurement measured = joined(copies, whole);
    first = std::move(copies.front());
    first.seen.place = whole;
    auto& packet = std::get<received_packet>(first.packet);
    for (auto copy = std::next(copies.begin()); copy != copies.end(); ++copy)
        append_copy(packet, *legacy_packet(*copy), packet.antennas);
    packet.mode.width = whole.width;
    packet.measured = std::move(measured);
}

std::optional<report_queue::report> report_queue::pop(int64_t settled)
{
    while (!d_reports.empty() && d_reports.front().seen.start + sighting::tolerance < settled) {
        report first = std::move(d_reports.front());
        d_reports.pop_front();
        if (misread(first))
            continue;
        if (legacy_packet(first))
            gather_copies(first);
        return first;
    }
    const auto old = [&](const sighting& wide) {
        return wide.start + int64_t{2} * sighting::tolerance < settled;
    };
    d_claims.erase(std::remove_if(d_claims.begin(), d_claims.end(), old), d_claims.end());
    return std::nullopt;
}

} // namespace gr::turbomimo::wifi
