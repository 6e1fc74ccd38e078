// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/stream_clock.h"
#include "blocks/plumbing/fields.h"

#include <algorithm>
#include <cmath>

namespace gr::turbomimo
{
namespace
{

std::optional<double> number_within(const pmt::pmt_t& value, double low, double high)
{
    if (!value || !(pmt::is_real(value) || pmt::is_integer(value) || pmt::is_uint64(value)))
        return std::nullopt;
    const double number = pmt::is_uint64(value) ? static_cast<double>(pmt::to_uint64(value))
                                                : pmt::to_double(value);
    return number >= low && number <= high ? std::optional(number) : std::nullopt;
}

std::optional<radio_time> time_in(const pmt::pmt_t& value)
{
    if (!value || !pmt::is_tuple(value) || pmt::length(value) != 2)
        return std::nullopt;
    // gr-soapy gives a negative fraction when the driver left the time out.
    const auto whole = number_within(pmt::tuple_ref(value, 0), 0, 1e15);
    const auto fraction = number_within(pmt::tuple_ref(value, 1), 0, 1e6);
    if (!whole || !fraction)
        return std::nullopt;
    return radio_time{static_cast<int64_t>(*whole), *fraction};
}

} // namespace

pmt::pmt_t radio_time::to_pmt() const
{
    return pmt::make_tuple(pmt::from_uint64(whole), pmt::from_double(fraction));
}

std::vector<radio_mark> radio_marks(const std::vector<tag_t>& tags)
{
    std::vector<radio_mark> marks;
    for (const tag_t& tag : tags) {
        const auto mark = [&]() -> radio_mark& {
            if (marks.empty() || marks.back().offset != tag.offset)
                marks.push_back({tag.offset, {}, {}, {}});
            return marks.back();
        };
        if (tag.key == TURBOMIMO_KEY("rx_time"))
            mark().time = time_in(tag.value);
        else if (tag.key == TURBOMIMO_KEY("rx_rate"))
            mark().rate = number_within(tag.value, 1, 1e12);
        else if (tag.key == TURBOMIMO_KEY("rx_freq"))
            mark().frequency = number_within(tag.value, -1e15, 1e15);
    }
    return marks;
}

stream_clock::verdict stream_clock::judge(int64_t index, const radio_mark& mark) const
{
    if (!d_index || index == *d_index)
        return {};
    if (mark.rate && d_rate > 0 && *mark.rate * d_resampling != d_rate)
        return {true, false, 0};
    if (mark.time && d_time && d_rate > 0) {
        const double seconds = static_cast<double>(mark.time->whole - d_time->whole) +
                               (mark.time->fraction - d_time->fraction);
        const auto counted = static_cast<double>(index - *d_index);
        const double missing = seconds * d_rate - counted;
        // A resampler rounds its tags' places, and may hold its ratio as a float.
        const double slack = d_resampling == 1 ? 0.75 + 1e-12 * counted : 4 + 2e-7 * counted;
        if (missing > slack)
            return {true, true, std::llround(std::min(missing, 1e15))};
        return {missing < -slack, false, 0};
    }
    // With no clock to ask, a mark that changes no setting has only one cause.
    const bool retuned = mark.frequency && mark.frequency != d_frequency;
    const bool overflow = (mark.rate || (mark.time && d_time)) && !retuned;
    return {overflow, overflow, 0};
}

void stream_clock::follow(int64_t index, const radio_mark& mark)
{
    d_time = mark.time ? mark.time : judge(index, mark).broken ? std::nullopt : time_at(index);
    d_index = index;
    if (mark.rate)
        d_rate = *mark.rate * d_resampling;
    if (mark.frequency)
        d_frequency = mark.frequency;
}

std::optional<radio_time> stream_clock::time_at(int64_t index) const
{
    if (!d_time || !d_index || !(d_rate > 0))
        return std::nullopt;
    const double rest = d_time->fraction + static_cast<double>(index - *d_index) / d_rate;
    const int64_t whole = d_time->whole + static_cast<int64_t>(std::floor(rest));
    return whole < 0 ? radio_time{0, 0} : radio_time{whole, rest - std::floor(rest)};
}

} // namespace gr::turbomimo
