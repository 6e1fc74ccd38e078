// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/protocol.h"
#include "base/require.h"
#include "detect/frame_detector.h"

namespace gr::turbomimo
{
namespace
{

constexpr int64_t largest = INT64_MAX / 2;

} // namespace

frame_tag::frame_tag(fields& entries, int rx_antennas, format_cache& formats)
    : format(formats.of(entries)), channel(entries.get(TURBOMIMO_KEY("channel"))),
      noise_var(entries.real(TURBOMIMO_KEY("noise_var"))),
      backlog(entries.real(TURBOMIMO_KEY("backlog"), 0))
{
    const int streams = format.format.streams();
    validate_antennas(rx_antennas, streams);
    require(pmt::is_c32vector(channel), "'channel' must be a c32vector");
    const size_t size = pmt::length(channel);
    const size_t matrix = static_cast<size_t>(rx_antennas) * streams;
    tones = size / matrix;
    require(tones > 0 && size % matrix == 0, "'channel' must hold tones * ", rx_antennas, " * ",
            streams, " values, not ", size);
    require(size <= max_channel_entries, "'channel' may hold at most ", max_channel_entries,
            " values, not ", size);
    require(backlog >= 0 && backlog <= 1, "'backlog' must be from 0 to 1");
    entries.erase(TURBOMIMO_KEY("format"));
    entries.erase(TURBOMIMO_KEY("channel"));
    entries.erase(TURBOMIMO_KEY("noise_var"));
}

pass_tag::pass_tag(const fields& entries, format_cache& formats) : format(formats.of(entries))
{
    frame = entries.integer(TURBOMIMO_KEY("frame"), 0, largest);
    pass = entries.integer(TURBOMIMO_KEY("pass"), 1, largest);
    last = entries.flag(TURBOMIMO_KEY("last"));
    oldest = entries.integer(TURBOMIMO_KEY("oldest"), 0, frame, 0);
    nodes = entries.integer(TURBOMIMO_KEY("nodes"), 0, INT64_MAX, 0);
    budget_hits = entries.integer(TURBOMIMO_KEY("budget_hits"), 0, INT64_MAX, 0);
    if (const pmt::pmt_t* given = entries.find(TURBOMIMO_KEY("meta")))
        meta = *given;
}

pmt::pmt_t pass_tag::to_pmt(dictionary_series& series) const
{
    return series.add(TURBOMIMO_KEY("format"), format.dictionary)
        .add_integer(TURBOMIMO_KEY("budget_hits"), budget_hits)
        .add_integer(TURBOMIMO_KEY("oldest"), oldest)
        .add_integer(TURBOMIMO_KEY("pass"), pass)
        .add_flag(TURBOMIMO_KEY("last"), last)
        .add(TURBOMIMO_KEY("meta"), meta)
        .add_integer(TURBOMIMO_KEY("nodes"), nodes)
        .add_integer(TURBOMIMO_KEY("frame"), frame)
        .finish();
}

feedback_message::feedback_message(const fields& entries)
{
    frame = entries.integer(TURBOMIMO_KEY("frame"), 0, largest);
    pass = entries.integer(TURBOMIMO_KEY("pass"), 1, largest);
    if (entries.flag(TURBOMIMO_KEY("done"), false))
        return;
    priors = entries.get(TURBOMIMO_KEY("priors"));
    require(pmt::is_f32vector(priors), "'priors' must be an f32vector");
}

pmt::pmt_t feedback_message::to_pmt(dictionary_series& series) const
{
    return series.add_integer(TURBOMIMO_KEY("pass"), pass)
        .add(priors ? TURBOMIMO_KEY("priors") : TURBOMIMO_KEY("done"),
             priors ? priors : pmt::PMT_T)
        .add_integer(TURBOMIMO_KEY("frame"), frame)
        .finish();
}

} // namespace gr::turbomimo
