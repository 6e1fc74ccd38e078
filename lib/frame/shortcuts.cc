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

} // namespace

first_pass cheapest_for(const frame_format& format)
{
    const bool checked = format.check() != frame_check::none || format.crc();
    return checked ? first_pass::linear : first_pass::search;
}

first_pass take_shortcut(first_pass cheapest, const frame_format& format,
                         const channel_state& channel, const pass_arrays& arrays, float llr_max,
                         frame_detector& detector)
{
    const bool linear = cheapest == first_pass::linear;
    if (!filtered_frame::suits(format.vector_symbols(), channel))
        return linear && linear_from_qr(format, channel, arrays, llr_max, detector)
                   ? first_pass::linear
                   : first_pass::search;
    const bool layered = cheapest != first_pass::search && layers_suit(format, channel.rx);
    thread_local filtered_frame frame;
    if (!(linear || layered) ||
        !frame.filter(format.vector_symbols(), format.vectors(), channel, arrays.y))
        return first_pass::search;
    if (linear) {
        linear_llrs(frame, llr_max, arrays.extrinsic);
        if (likely_to_check(format, arrays.extrinsic, llr_max))
            return first_pass::linear;
    }
    if (!layered)
        return first_pass::search;
    layered_llrs(frame, llr_max, arrays.extrinsic);
    return first_pass::layered;
}

bool is_trial(first_pass way, const frame_format& format, int iterations)
{
    return way == first_pass::linear ||
           (way == first_pass::layered && (iterations < 3 || format.streams() > 4));
}

double microseconds_a_vector(first_pass way, const frame_format& format)
{
    const bool has_tree = way == first_pass::search && format.streams() > 2;
    return format.bits_per_vector() * (way == first_pass::linear ? 1e-3
                                       : has_tree                ? 0.05
                                                                 : 4e-3);
}

} // namespace gr::turbomimo
