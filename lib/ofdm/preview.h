// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/ordered_jobs.h"
#include "ofdm/header_reader.h"

#include <deque>
#include <optional>

namespace gr::turbomimo::ofdm
{

/// A packet whose header has been read.
struct announcement {
    reception heard;
    int64_t samples;
    /// Called once the samples are all in. Null if another finder has the packet.
    std::function<void(const reception&)> complete;
};

/// Acts on a header. Returns nothing for a packet that it cannot take, which it counts itself.
using header_sequel = std::function<std::optional<announcement>()>;
/// Reads a header on any thread, to no effect until its sequel is called.
using header_handler = std::function<header_sequel(const tuner&)>;

/// What a hit of the scan gives if no other packet and no interference bears on it.
struct preview {
    std::optional<tuner> guide; ///< as synchronise() gives it
    header_sequel header;       ///< null if the chains have a skew or an I/Q image
};

/// Has helpers look at hits before their turn. A preview is just what the finder would work
/// out itself, so the result is the same without.
class previews
{
public:
    /// `layout` and `jobs` must outlive it. `lines` is as synchronise() takes it.
    previews(const preamble& layout, int lines, header_handler read_header, ordered_jobs& jobs);

    bool wanted() const { return d_jobs.has_helpers(); }
    /// Each tuner starts at a hit. Their samples must stay until the jobs have finished.
    void start(const std::vector<tuner>& hits);
    /// Nothing, if that hit was not started. Those before it are dropped.
    std::optional<preview> take(int64_t hit);
    void clear() { d_started.clear(); }

private:
    struct started {
        int64_t hit;
        ordered_jobs::ticket job;
        std::shared_ptr<preview> result;
    };

    preview look_at(tuner radio) const;

    const preamble& d_layout;
    int d_lines;
    header_handler d_read_header;
    ordered_jobs& d_jobs;
    std::deque<started> d_started;
};

} // namespace gr::turbomimo::ofdm
