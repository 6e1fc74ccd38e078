// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/preview.h"
#include "ofdm/iq_image.h"
#include "ofdm/skew.h"
#include "ofdm/synchronise.h"

namespace gr::turbomimo::ofdm
{

previews::previews(const preamble& layout, int lines, header_handler read_header,
                   ordered_jobs& jobs)
    : d_layout(layout), d_lines(lines), d_read_header(std::move(read_header)), d_jobs(jobs)
{
}

preview previews::look_at(tuner radio) const
{
    preview seen{synchronise(d_layout, std::move(radio), false, d_lines), nullptr};
    const auto& guide = seen.guide;
    if (guide && find_skew(d_layout, *guide) == per_antenna<int>{} &&
        (!guide->may_repair || estimate_image(d_layout, *guide) == per_antenna<cfloat>{}))
        seen.header = d_read_header(*guide);
    return seen;
}

void previews::start(const std::vector<tuner>& hits)
{
    const ordered_jobs::batch together(d_jobs);
    for (const tuner& radio : hits) {
        auto result = std::make_shared<preview>();
        const auto job = d_jobs.add([this, radio, result] {
            *result = look_at(radio);
            return [] {};
        });
        d_started.push_back({radio.start, job, std::move(result)});
    }
}

std::optional<preview> previews::take(int64_t hit)
{
    while (!d_started.empty() && d_started.front().hit < hit)
        d_started.pop_front();
    if (d_started.empty() || d_started.front().hit != hit)
        return std::nullopt;
    const started next = std::move(d_started.front());
    d_started.pop_front();
    d_jobs.finish(next.job);
    return std::move(*next.result);
}

} // namespace gr::turbomimo::ofdm
