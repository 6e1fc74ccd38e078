// SPDX-License-Identifier: GPL-3.0-or-later
#include "link/deliveries.h"
#include "frame/coded_bits.h"
#include "frame/copy_store.h"
#include "link/payload.h"
#include "link/sequence.h"

#include <algorithm>

namespace gr::turbomimo::link
{
namespace
{

constexpr size_t most_bytes = 16 << 20;
/// Each costs two encodings, where many packets bear one number.
constexpr int most_guesses = 8;
/// Under a half, since the LLRs of a loop that has failed are too sure of themselves.
constexpr double least_agreement = 0.35;

std::vector<uint8_t> info_bits_of(const std::vector<uint8_t>& payload,
                                  const frame_format& format)
{
    return pack_payload(payload.data(), payload.size(), format.info_bits());
}

/// A payload's coded bits as ±1, but 0 where another payload's are the same. That leaves out
/// the padding, in which all packets agree.
std::vector<float> telling_bits(std::vector<uint8_t> payload, const frame_format& format)
{
    const auto own = coded_bits_of(format, info_bits_of(payload, format).data(), 1);
    for (size_t i = 0; i < payload.size(); ++i)
        payload[i] ^= sequence(sequence::fingerprint).byte(i) | 1U;
    const auto other = coded_bits_of(format, info_bits_of(payload, format).data(), 1);
    std::vector<float> bits(own.size());
    std::transform(own.begin(), own.end(), other.begin(), bits.begin(),
                   [](uint8_t a, uint8_t b) { return static_cast<float>(a - b); });
    return bits;
}

} // namespace

template <class Matches>
deliveries::record* deliveries::find(const copy_label& label, Matches matches)
{
    if (!label.is_repeat() && d_lacking == 0) // spares the search
        return nullptr;
    const auto found =
        std::find_if(d_records.rbegin(), d_records.rend(), [&](const record& each) {
            return each.sequence == label.sequence &&
                   (label.is_repeat() || each.lacks_copy_0) &&
                   std::abs(label.start - each.start) <= remembered_samples &&
                   matches(each.payload);
        });
    return found == d_records.rend() ? nullptr : &*found;
}

bool deliveries::is_duplicate(const copy_label& label, const checked_packets& contents)
{
    const checked_packets::packet& packet = contents.packets.front();
    const uint8_t* first = contents.bytes.data() + packet.offset;
    std::vector<uint8_t> payload(first, first + packet.length);
    if (record* known = find(label, [&](const auto& bytes) { return bytes == payload; })) {
        if (!label.is_repeat()) {
            known->lacks_copy_0 = false;
            --d_lacking;
        }
        return true;
    }
    d_bytes += payload.size();
    d_lacking += label.is_repeat();
    d_records.push_back({label.sequence, label.is_repeat(), label.start, std::move(payload)});
    for (; d_records.size() > remembered_packets || d_bytes > most_bytes;
         d_records.pop_front()) {
        d_bytes -= d_records.front().payload.size();
        d_lacking -= d_records.front().lacks_copy_0;
    }
    return false;
}

void deliveries::recall(const copy_label& label, const frame_format& format, const float* llrs,
                        frame_progress& progress)
{
    int guesses = 0;
    std::vector<float> heard;
    const record* found = find(label, [&](const std::vector<uint8_t>& known) {
        if (known.size() != static_cast<size_t>(label.length) ||
            payload_bits(known.size()) > static_cast<size_t>(format.info_bits()) ||
            ++guesses > most_guesses)
            return false;
        if (heard.empty())
            heard = soft_bits(format, llrs);
        return agreement(heard, telling_bits(known, format)).share > least_agreement;
    });
    if (!found)
        return;
    const std::vector<uint8_t> info = info_bits_of(found->payload, format);
    progress.set_info(format, info.data());
    progress.contents = {};
    check_payload(info.data(), info.size(), progress.contents);
    progress.passed = true;
}

} // namespace gr::turbomimo::link
