// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "bindings.h"
#include "blocks/plumbing/stream_clock.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/sync_block.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <iterator>
#include <mutex>
#include <tuple>
#include <utility>
#include <vector>

namespace gr::turbomimo
{

/// Passes a radio's first `length` samples on for `rx`, and notes where each unbroken stretch
/// of them starts. Ending the samples, where stop() would not, lets the packets in flight come
/// out.
class radio_tap : public gr::sync_block
{
public:
    /// Its first sample; the Unix time at which that came; the radio's time of it, if known.
    using stretch = std::tuple<int64_t, double, std::optional<double>>;

    radio_tap(int channels, double rate, int64_t length)
        : gr::sync_block("radio_tap",
                         io_signature::make(channels, channels, sizeof(gr_complex)),
                         io_signature::make(channels, channels, sizeof(gr_complex))),
          d_rate(rate), d_clock(rate), d_length(length), d_excerpt(channels)
    {
        set_tag_propagation_policy(TPP_ONE_TO_ONE);
    }

    void finish() { d_length = 0; }

    /// The stretches that began since the last call.
    std::vector<stretch> drain()
    {
        const std::lock_guard lock(d_mutex);
        return std::exchange(d_stretches, {});
    }

    /// (channels, samples) from soon after the last call that gave any; none until they are in.
    array<gr_complex> excerpt()
    {
        const std::lock_guard lock(d_mutex);
        const size_t count = d_excerpt[0].size() == excerpt_samples ? excerpt_samples : 0;
        array<gr_complex> out({d_excerpt.size(), count});
        for (size_t port = 0; count > 0 && port < d_excerpt.size(); ++port) {
            std::copy_n(d_excerpt[port].data(), count, out.mutable_data() + port * count);
            d_excerpt[port].clear();
        }
        return out;
    }

    int work(int available, gr_vector_const_void_star& in, gr_vector_void_star& out) override
    {
        const auto first = static_cast<int64_t>(nitems_read(0));
        const auto count = static_cast<int>(std::min<int64_t>(available, d_length - first));
        if (count <= 0)
            return WORK_DONE;
        get_tags_in_window(d_tags, 0, 0, count);
        std::vector<radio_mark> marks = radio_marks(d_tags);
        if (first == 0 && (marks.empty() || marks[0].offset != 0))
            marks.insert(marks.begin(), radio_mark{});
        for (const radio_mark& mark : marks)
            follow(mark, first + available);
        for (size_t port = 0; port < in.size(); ++port)
            std::copy_n(static_cast<const gr_complex*>(in[port]), count,
                        static_cast<gr_complex*>(out[port]));
        const std::lock_guard lock(d_mutex);
        const size_t kept = std::min<size_t>(count, excerpt_samples - d_excerpt[0].size());
        for (size_t port = 0; port < in.size(); ++port)
            std::copy_n(static_cast<const gr_complex*>(in[port]), kept,
                        std::back_inserter(d_excerpt[port]));
        return count;
    }

private:
    static constexpr size_t excerpt_samples = 65536;

    void follow(const radio_mark& mark, int64_t newest)
    {
        const auto index = static_cast<int64_t>(mark.offset);
        if (index == 0 || d_clock.judge(index, mark).broken) {
            const std::chrono::duration<double> now =
                std::chrono::system_clock::now().time_since_epoch();
            const std::lock_guard lock(d_mutex);
            d_stretches.emplace_back(
                index, now.count() - static_cast<double>(newest - index) / d_rate,
                mark.time ? std::optional(mark.time->seconds()) : std::nullopt);
        }
        d_clock.follow(index, mark);
    }

    const double d_rate;
    stream_clock d_clock;
    std::atomic<int64_t> d_length;
    std::vector<tag_t> d_tags;
    std::mutex d_mutex;
    std::vector<stretch> d_stretches;
    std::vector<std::vector<gr_complex>> d_excerpt;
};

} // namespace gr::turbomimo
