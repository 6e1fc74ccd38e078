// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame/shortcuts.h"
#include "detect/mmse_filter.h"
#include "frame/effort_controller.h"

namespace gr::turbomimo
{
namespace
{

/// The search needs no tree for two streams, and slicing in turn needs an antenna for each.
bool layers_suit(const frame_format& format, int rx)
{
    const int bits = format.bits_per_symbol();
    return format.streams() > 2 && rx >= format.streams() && bits >= 2 && bits <= 8;
}

/// For any constellation and noise, from the search's own QR.
bool linear_from_qr(const frame_format& format, const channel_state& channel,
                    const pass_arrays& arrays, float llr_max, frame_detector& detector)
{
    detector.prepare(format.vector_symbols(), format.vectors(), channel);
    return linear_suffices(detector, format, arrays) &&
           detector.detect(arrays, 0, format.vectors(), {llr_max, 0, true}).erasures == 0;
}

void cancel(const frame_format& format, const channel_state& channel, const pass_arrays& arrays,
            float llr_max)
{
    thread_local frame_detector canceller({"mmse-pic"});
    canceller.prepare(format.vector_symbols(), format.vectors(), channel);
    canceller.detect(arrays, 0, format.vectors(), {llr_max, 0, false, true});
}

} // namespace

detection cheapest_for(const frame_format& format)
{
    const bool checked = format.check() != frame_check::none || format.crc();
    return checked ? detection::linear : detection::search;
}

detection after(detection way, bool was_trial)
{
    if (way == detection::linear)
        return detection::layered;
    return way == detection::layered && !was_trial ? detection::cancelling : detection::search;
}

detection take_shortcut(detection cheapest, const frame_format& format,
                        const channel_state& channel, const pass_arrays& arrays, float llr_max,
                        frame_detector& detector)
{
    if (cheapest == detection::cancelling) {
        cancel(format, channel, arrays, llr_max);
        return cheapest;
    }
    const bool linear = cheapest == detection::linear;
    if (!filtered_frame::suits(format.vector_symbols(), channel))
        return linear && linear_from_qr(format, channel, arrays, llr_max, detector)
                   ? detection::linear
                   : detection::search;
    const bool layered = cheapest != detection::search && layers_suit(format, channel.rx);
    thread_local filtered_frame frame;
    if (!(linear || layered) ||
        !frame.filter(format.vector_symbols(), format.vectors(), channel, arrays.y))
        return detection::search;
    if (linear) {
        linear_llrs(frame, llr_max, arrays.extrinsic);
        if (likely_to_check(format, arrays.extrinsic, llr_max))
            return detection::linear;
    }
    if (!layered)
        return detection::search;
    layered_llrs(frame, llr_max, arrays.extrinsic);
    return detection::layered;
}

bool is_trial(detection way, const frame_format& format, int iterations)
{
    return way == detection::layered ? iterations < 3 || format.streams() > 4
                                     : way != detection::search;
}

double microseconds_a_vector(detection way, const frame_format& format)
{
    const bool has_tree = way == detection::search && format.streams() > 2;
    return format.bits_per_vector() * (way == detection::linear ? 5e-4
                                       : has_tree               ? 0.03
                                                                : 5e-3);
}

} // namespace gr::turbomimo
