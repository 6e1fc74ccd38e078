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
    first = std::move(copies.front());
    auto& packet = std::get<received_packet>(first.packet);
    for (auto copy = std::next(copies.begin()); copy != copies.end(); ++copy) {
        append_copy(packet, *legacy_packet(*copy), packet.antennas);
        while (!first.seen.place.holds(copy->seen.place))
            first.seen.place = first.seen.place.widened(2 * first.seen.place.width);
    }
    packet.mode.width = first.seen.place.width;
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
