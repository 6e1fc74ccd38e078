// SPDX-License-Identifier: GPL-3.0-or-later
// gr-uhd and gr-soapy tag their first sample, and the first after each overflow or retuning,
// with "rx_rate", "rx_freq" and, if the radio has a clock, "rx_time".
#pragma once

#include <gnuradio/tags.h>

#include <cstdint>
#include <optional>
#include <vector>

namespace gr::turbomimo
{

/// Whole seconds apart from the rest, since one double cannot resolve samples in Unix time.
struct radio_time {
    int64_t whole;
    double fraction;

    double seconds() const { return static_cast<double>(whole) + fraction; }
    pmt::pmt_t to_pmt() const;
};

/// What the radio's tags on one sample say. Malformed values count as absent.
struct radio_mark {
    uint64_t offset;
    std::optional<radio_time> time;
    std::optional<double> rate, frequency;
};

/// The marks among tags that are in stream order.
std::vector<radio_mark> radio_marks(const std::vector<tag_t>& tags);

/// Follows a stream's marks, to give each sample its time and to tell where some were lost.
class stream_clock
{
public:
    struct verdict {
        bool broken = false;   ///< this sample does not follow on from the one before
        bool overflow = false; ///< because the radio lost samples
        int64_t lost = 0;      ///< how many, if its clock tells
    };

    /// `rate` holds until a mark gives one, and is 0 if unknown. `resampling` is this stream's
    /// rate over the radio's.
    explicit stream_clock(double rate = 0, double resampling = 1)
        : d_rate(rate), d_resampling(resampling)
    {
    }

    verdict judge(int64_t index, const radio_mark& mark) const;
    void follow(int64_t index, const radio_mark& mark);
    std::optional<radio_time> time_at(int64_t index) const;

private:
    double d_rate;
    double d_resampling;
    std::optional<double> d_frequency;
    std::optional<int64_t> d_index; ///< of the last mark
    std::optional<radio_time> d_time;
};

} // namespace gr::turbomimo
