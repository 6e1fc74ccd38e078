// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/recovery_sorter.h"
#include "blocks/plumbing/verdicts.h"

#include <algorithm>
#include <string_view>

namespace gr::turbomimo
{
namespace
{

using part = checked_packets::packet;

/// Far more than a front end leaves without a ruling. It bounds what other tags can cause.
constexpr size_t max_sorted_frames = 16384;

std::string_view bytes_of(const checked_packets& contents, const part& which)
{
    return {reinterpret_cast<const char*>(contents.bytes.data()) + which.offset, which.length};
}

bool share_bytes(const part& one, const part& other)
{
    return one.offset < other.offset + other.length && other.offset < one.offset + one.length;
}

size_t intact_bytes(const decoded_frame& frame)
{
    size_t sum = 0;
    for (const part& each : frame.progress.contents.packets)
        sum += each.ok ? each.length : 0;
    return sum;
}

/// Whether what has checked in two attempts can be of one aggregate.
bool agree(const checked_packets& one, const checked_packets& other)
{
    for (const part& own : one.packets)
        for (const part& theirs : other.packets)
            if (own.ok && theirs.ok && share_bytes(own, theirs) &&
                (own.offset != theirs.offset || bytes_of(one, own) != bytes_of(other, theirs)))
                return false;
    return one.bytes.size() == other.bytes.size();
}

/// Gives `whole` the parts that have checked in `other`. Those of a first reading are not
/// marked as recovered.
void merge_parts(checked_packets& whole, const checked_packets& other, bool first_reading)
{
    std::vector<part>& parts = whole.packets;
    for (part added : other.packets) {
        if (!added.ok)
            continue;
        added.first_reading = first_reading;
        const auto same = [&](const part& own) { return own.ok && own.offset == added.offset; };
        if (const auto known = std::find_if(parts.begin(), parts.end(), same);
            known != parts.end()) {
            known->first_reading |= first_reading;
            continue;
        }
        parts.erase(std::remove_if(parts.begin(), parts.end(),
                                   [&](const part& own) { return share_bytes(own, added); }),
                    parts.end());
        std::copy_n(&other.bytes[added.offset], added.length, &whole.bytes[added.offset]);
        const auto later = [&](const part& own) { return own.offset > added.offset; };
        parts.insert(std::find_if(parts.begin(), parts.end(), later), std::move(added));
    }
    for (size_t i = 0; i < parts.size(); ++i)
        for (auto& [name, value] : parts[i].fields)
            if (std::string_view(name) == "mpdu")
                value = static_cast<int64_t>(i);
            else if (std::string_view(name) == "mpdus")
                value = static_cast<int64_t>(parts.size());
}

} // namespace

pmt::pmt_t verdict_on(const decoded_frame& frame, int64_t attempt)
{
    size_t size = frame.format().info_bits();
    const pmt::pmt_t bits = pmt::make_u8vector(size, 0);
    frame.progress.copy_info(frame.format(), pmt::u8vector_writable_elements(bits, size));
    const std::vector<part>& parts = frame.progress.contents.packets;
    const auto intact =
        std::count_if(parts.begin(), parts.end(), [](const part& each) { return each.ok; });
    return verdict_message(attempt, !frame.failed(), frame.failed() ? intact : 0, bits);
}

recovery_sorter::label::label(const fields& meta)
    : start(meta.integer(TURBOMIMO_KEY("start"), 0, INT64_MAX, 0))
{
    if (!meta.has(TURBOMIMO_KEY("attempt")))
        return;
    attempt = attempt_in(meta);
    recovered = meta.flag(TURBOMIMO_KEY("recovered"), false);
    samples = meta.integer(TURBOMIMO_KEY("samples"), 0, INT64_MAX, 0);
}

void recovery_sorter::add(decoded_frame& frame, const label& tag, bool live)
{
    if (tag.attempt) // its number depends on threads, so it stays out of the PDUs
        frame.tag.meta = fields(frame.tag.meta).erase(TURBOMIMO_KEY("attempt")).packed();
    d_extra_frames += tag.recovered;
    frame.tag.frame -= d_extra_frames;
    if (!tag.attempt && (live || !holding())) {
        d_last_number = frame.tag.frame += d_added;
        return d_deliver(frame);
    }
    d_live = live;
    held packet{std::move(frame), tag};
    if (tag.recovered)
        packet.frame.tag.frame = -1;
    else if (live)
        number(packet);
    d_last_attempt = std::max(d_last_attempt, tag.attempt.value_or(-1));
    if (!tag.attempt || (d_overtaken.erase(*tag.attempt) && !tag.recovered) ||
        (live && !tag.recovered && !packet.frame.failed()))
        make_ready(std::move(packet));
    else
        d_unruled.insert_or_assign(*tag.attempt, std::move(packet));
    apply_rulings();
    if (d_unruled.size() + d_ready.size() > max_sorted_frames)
        flush();
}

void recovery_sorter::follow(const ofdm::ruling& ruling)
{
    if (d_rulings.size() < max_sorted_frames)
        d_rulings.push_back(ruling);
    apply_rulings();
}

// A front end that gives up rules on attempts that are still on their way.
void recovery_sorter::apply_rulings()
{
    const auto arrived = [this](const std::vector<int64_t>& attempts) {
        return std::all_of(attempts.begin(), attempts.end(),
                           [this](int64_t attempt) { return attempt <= d_last_attempt; });
    };
    const auto take = [this](const std::vector<int64_t>& attempts) {
        std::vector<held> taken;
        for (const int64_t attempt : attempts)
            if (auto node = d_unruled.extract(attempt))
                taken.push_back(std::move(node.mapped()));
            else if (!d_live && attempt <= d_last_attempt &&
                     d_overtaken.size() < max_sorted_frames)
                d_overtaken.insert(attempt);
        return taken;
    };
    for (; !d_rulings.empty(); d_rulings.pop_front()) {
        ofdm::ruling& next = d_rulings.front();
        const auto due = std::stable_partition(next.packets.begin(), next.packets.end(),
                                               std::not_fn(arrived));
        std::for_each(due, next.packets.end(), [&](const auto& each) { combine(take(each)); });
        next.packets.erase(due, next.packets.end());
        take(next.dropped);
        if (!next.packets.empty() || !arrived(next.dropped))
            break;
        d_before = next.before;
    }
    release();
}

/// The attempt that gave most stands for the packet, with the parts that only others gave.
void recovery_sorter::combine(std::vector<held> attempts)
{
    if (attempts.empty())
        return;
    const auto worth = [](const held& each) {
        return std::pair(!each.frame.failed(), intact_bytes(each.frame));
    };
    const bool seen = !attempts[0].tag.recovered;
    const auto best = std::max_element(
        attempts.begin(), attempts.end(),
        [&](const held& one, const held& other) { return worth(one) < worth(other); });
    if (!seen && worth(*best) == std::pair(false, size_t{0}))
        return;
    checked_packets& whole = best->frame.progress.contents;
    for (part& each : whole.packets)
        each.first_reading = !best->tag.recovered || !each.ok;
    for (auto other = attempts.begin(); other != attempts.end(); ++other) {
        if (other == best)
            continue;
        const checked_packets& contents = other->frame.progress.contents;
        const bool gave = intact_bytes(other->frame) > 0;
        if (gave && !agree(whole, contents)) { // the same place held two packets
            make_ready(std::move(*other));
            continue;
        }
        if (gave)
            merge_parts(whole, contents, !other->tag.recovered);
        if (!other->tag.recovered) {
            best->frame.tag.frame = other->frame.tag.frame;
            best->numbered = other->numbered;
        }
    }
    if (!best->tag.recovered &&
        std::any_of(whole.packets.begin(), whole.packets.end(),
                    [](const part& each) { return !each.first_reading; }))
        best->frame.tag.meta =
            fields(best->frame.tag.meta).set(TURBOMIMO_KEY("recovered"), pmt::PMT_T).packed();
    make_ready(std::move(*best));
}

void recovery_sorter::make_ready(held packet)
{
    const int64_t start = packet.tag.start;
    d_ready.emplace(start, std::move(packet));
}

void recovery_sorter::number(held& packet)
{
    if (std::exchange(packet.numbered, true))
        return;
    int64_t& own = packet.frame.tag.frame;
    if (own < 0) {
        own = d_last_number + 1;
        ++d_added;
    } else {
        own += d_added;
    }
    d_last_number = std::max(d_last_number, own);
}

/// The front end tells whole packets apart by their bits, but not aggregates that have checked
/// in part. Returns whether anything is left.
bool recovery_sorter::drop_repeated_parts(held& packet)
{
    checked_packets& contents = packet.frame.progress.contents;
    if (!packet.tag.attempt || packet.frame.format().check() != frame_check::wifi_ampdu)
        return true;
    const int64_t reach = packet.tag.samples / 2;
    while (!d_parts.empty() &&
           d_parts.front().start < packet.tag.start - ofdm::canceller::longest_packet)
        d_parts.pop_front();
    const auto known = static_cast<ptrdiff_t>(d_parts.size());
    std::vector<part> kept;
    for (part& each : contents.packets) {
        const size_t digest =
            std::hash<std::string_view>()(bytes_of(contents, each)) ^ each.offset;
        const bool recovered = packet.tag.recovered && !each.first_reading;
        const auto same = [&](const delivered_part& old) {
            return old.digest == digest &&
                   std::abs(old.start - packet.tag.start) < std::min(reach, old.reach) &&
                   (old.recovered || recovered);
        };
        if (each.ok && std::any_of(d_parts.begin(), d_parts.begin() + known, same))
            continue;
        if (each.ok)
            d_parts.push_back({packet.tag.start, reach, digest, recovered});
        kept.push_back(std::move(each));
    }
    contents.packets = std::move(kept);
    return !contents.packets.empty();
}

void recovery_sorter::release()
{
    int64_t limit = d_live ? INT64_MAX : d_before;
    if (!d_live && !d_ready.empty())
        for (const auto& [attempt, packet] : d_unruled)
            limit = std::min(limit, packet.tag.start);
    while (!d_ready.empty() && (d_ready.begin()->first < limit || limit == INT64_MAX)) {
        auto node = d_ready.extract(d_ready.begin());
        if (drop_repeated_parts(node.mapped())) {
            number(node.mapped());
            d_deliver(node.mapped().frame);
        }
    }
}

void recovery_sorter::flush()
{
    d_last_attempt = INT64_MAX;
    apply_rulings();
    d_last_attempt = -1;
    for (auto& [attempt, packet] : std::exchange(d_unruled, {}))
        if (!packet.tag.recovered)
            make_ready(std::move(packet));
    d_before = INT64_MAX;
    release();
}

size_t recovery_sorter::clear()
{
    const auto first_readings =
        std::count_if(d_unruled.begin(), d_unruled.end(),
                      [](const auto& each) { return !each.second.tag.recovered; });
    const size_t lost = d_ready.size() + first_readings;
    d_unruled.clear();
    d_rulings.clear();
    d_overtaken.clear();
    d_ready.clear();
    d_parts.clear();
    d_before = INT64_MAX;
    d_last_attempt = -1;
    return lost;
}

} // namespace gr::turbomimo
