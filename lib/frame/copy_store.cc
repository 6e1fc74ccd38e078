// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame/copy_store.h"

#include <algorithm>

namespace gr::turbomimo
{
namespace
{

/// Of vectors and channels: 0.5 s of a four-antenna link that never pauses, at 5 MS/s.
constexpr int64_t remembered_bytes = 64 << 20;
/// Each costs a linear pass, where many packets bear one number.
constexpr size_t most_candidates = 32;

bool within_reach(const copy_store::place& earlier, const copy_store::place& later)
{
    return later.number - earlier.number <= remembered_packets &&
           later.bytes_before - earlier.bytes_after <= remembered_bytes;
}

} // namespace

copy_store::place copy_store::note(const received_frame& frame)
{
    const channel_state& channel = frame.channel;
    const size_t rx = channel.rx;
    const size_t values =
        frame.format->vectors() + channel.matrix_count * frame.format->streams();
    const size_t noise = channel.covariances ? rx * rx * sizeof(cdouble) : sizeof(double);
    const auto bytes =
        static_cast<int64_t>(values * rx * sizeof(cfloat) + channel.noise_count * noise);
    d_latest = {d_latest.number + 1, d_latest.bytes_after, d_latest.bytes_after + bytes};
    return d_latest;
}

void copy_store::keep(const place& at, std::shared_ptr<const heard_copy> copy)
{
    const copy_label label = copy->label;
    if (label.is_repeat())
        d_latest_repeat = std::max(d_latest_repeat, at.number);
    const auto later =
        std::partition_point(d_entries.begin(), d_entries.end(),
                             [&](const entry& each) { return each.at.number < at.number; });
    d_entries.insert(later, {at, label, std::move(copy)});
}

void copy_store::use_up(const copy_list& copies, const copy_label& user)
{
    for (const auto& copy : copies) {
        const auto found = std::find_if(d_entries.rbegin(), d_entries.rend(),
                                        [&](const entry& each) { return each.copy == copy; });
        if (found != d_entries.rend())
            found->used_at = user.start;
    }
}

void copy_store::expire(const place& oldest)
{
    while (!d_entries.empty() && !within_reach(d_entries.front().at, oldest))
        d_entries.pop_front();
}

copy_list copy_store::candidates(const place& at, const copy_label& label) const
{
    bool repeated = label.is_repeat();
    if (!repeated && at.number - d_latest_repeat > remembered_packets) // spares the search
        return {};
    copy_list found;
    for (auto each = d_entries.rbegin();
         each != d_entries.rend() && found.size() < most_candidates; ++each)
        if (each->label.names_same_packet(label) && each->at.number < at.number &&
            within_reach(each->at, at) && label.start < each->used_at &&
            std::abs(label.start - each->label.start) <= remembered_samples) {
            found.push_back(each->copy);
            repeated |= each->label.is_repeat();
        }
    return repeated ? found : copy_list();
}

} // namespace gr::turbomimo
