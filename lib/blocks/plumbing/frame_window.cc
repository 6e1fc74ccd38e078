// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/frame_window.h"
#include "detect/soft_symbols.h"
#include "frame/effort_controller.h"

namespace gr::turbomimo
{
namespace
{

constexpr size_t max_frames = 48;
constexpr size_t max_window_vectors = 32768; // but two frames of any size
constexpr size_t max_spare_vectors = 8192;
constexpr size_t slice_vectors = 8 * max_lanes;

using stage = frame_in_flight::stage;

void fill_soft_symbols(frame_in_flight& frame, const float* priors, size_t first, size_t last)
{
    const alphabet& symbols = frame.format().vector_symbols();
    const size_t bit = first * symbols.bits;
    const size_t symbol = first * symbols.streams;
    soft_symbols(symbols, last - first, &frame.llrs[bit], priors ? priors + bit : nullptr,
                 &frame.symbol_mean[symbol], &frame.symbol_var[symbol]);
}

/// The pass from which a frame is to be handed to a reestimator; 0 if never, or if it has been.
int reestimating_from(const frame_in_flight& frame)
{
    return frame.tag->reestimate && !frame.estimates ? frame.tag->reestimate->from_pass : 0;
}

void start_reestimating(frame_in_flight& frame)
{
    frame.estimates = std::make_unique<reestimator>(
        *frame.tag->reestimate, frame.format().vector_symbols(), frame.format().vectors(),
        frame.tag->state(), frame.y.data(), frame.detector);
    if (!frame.estimates->usable())
        frame.estimates.reset();
}

} // namespace

frame_window::frame_window(detector_options options, int antennas, int threads)
    : d_options(std::move(options)), d_antennas(antennas), d_pool(threads)
{
}

bool frame_window::has_room() const
{
    return d_frames.size() < 2 ||
           (d_frames.size() < max_frames && d_vectors < max_window_vectors);
}

size_t frame_window::items_wanted()
{
    if (!has_room())
        return arriving() ? d_last_size : 0;
    return std::max<size_t>(256, (max_frames - d_frames.size()) *
                                     std::min(d_last_size, max_window_vectors));
}

frame_in_flight& frame_window::open(frame_tag tag)
{
    const size_t vectors = tag.format.format.vectors();
    frame_detector::validate_size(d_options, vectors);
    if (d_spare.empty())
        d_spare.push_back(std::make_unique<frame_in_flight>(d_options));
    d_frames.push_back(std::move(d_spare.back()));
    d_spare.pop_back();
    d_vectors += vectors;
    d_last_size = tag.samples() / d_antennas;

    frame_in_flight& frame = *d_frames.back();
    frame.tag = std::move(tag);
    frame.number = d_next_number++;
    frame.state = stage::arriving;
    frame.passes = 0;
    frame.tally = {};
    frame.priors = nullptr;
    frame.y.clear();
    return frame;
}

frame_in_flight* frame_window::arriving()
{
    const bool any = !d_frames.empty() && d_frames.back()->state == stage::arriving;
    return any ? d_frames.back().get() : nullptr;
}

frame_in_flight* frame_window::find(int64_t number)
{
    return number >= oldest() && number < d_next_number ? d_frames[number - oldest()].get()
                                                        : nullptr;
}

size_t frame_window::count(stage state) const
{
    return std::count_if(d_frames.begin(), d_frames.end(),
                         [&](const auto& frame) { return frame->state == state; });
}

void frame_window::retire()
{
    for (; !d_frames.empty() && d_frames.front()->state == stage::finished;
         d_frames.pop_front()) {
        const size_t vectors = d_frames.front()->format().vectors();
        d_vectors -= vectors;
        d_frames.front()->estimates.reset();
        if (vectors <= max_spare_vectors)
            d_spare.push_back(std::move(d_frames.front()));
    }
}

size_t frame_window::clear()
{
    const size_t unfinished = d_frames.size() - count(stage::finished);
    d_frames.clear();
    d_vectors = 0;
    return unfinished;
}

std::vector<frame_in_flight*> frame_window::ready(size_t vectors)
{
    std::vector<frame_in_flight*> frames;
    size_t taken = 0;
    for (const auto& frame : d_frames)
        if (frame->state == stage::ready && taken < vectors * d_pool.threads()) {
            frames.push_back(frame.get());
            taken += frame->format().vectors();
        }
    return frames;
}

search_tally frame_window::detect(const std::vector<frame_in_flight*>& frames, effort allowed,
                                  bool hurried)
{
    struct slice {
        size_t frame, first, last;
        bool prepares;
        search_tally tally;
    };
    const auto prepare = [](frame_in_flight& frame, effort& limits) {
        const frame_format& format = frame.format();
        frame.detector.prepare(format.vector_symbols(), format.vectors(), frame.tag->state());
        limits.linear =
            limits.linear && linear_suffices(frame.detector, format,
                                             {frame.y.data(), nullptr, frame.llrs.data()});
    };

    std::vector<slice> slices;
    std::vector<effort> efforts(frames.size(), allowed);
    for (size_t i = 0; i < frames.size(); ++i) {
        frame_in_flight& frame = *frames[i];
        const size_t vectors = frame.format().vectors();
        if (const int from = reestimating_from(frame);
            !hurried && from && from <= frame.passes + 1)
            start_reestimating(frame);
        const size_t step = d_pool.threads() > 1 && !frame.estimates ? slice_vectors : vectors;
        frame.llrs.resize(frame.format().channel_bits());
        const size_t symbols = frame.wants_symbols ? vectors * frame.format().streams() : 0;
        frame.symbol_mean.resize(symbols);
        frame.symbol_var.resize(symbols);
        efforts[i].linear = allowed.linear && frame.passes == 0;
        if (frame.passes == 0 && vectors > step)
            prepare(frame, efforts[i]);
        for (size_t first = 0; first < vectors; first += step)
            slices.push_back({i,
                              first,
                              std::min(first + step, vectors),
                              frame.passes == 0 && vectors <= step && !frame.estimates,
                              {}});
    }
    const auto run = [&](size_t index) {
        slice& part = slices[index];
        frame_in_flight& frame = *frames[part.frame];
        if (part.prepares)
            prepare(frame, efforts[part.frame]);
        size_t size = 0;
        const float* priors =
            frame.priors ? pmt::f32vector_elements(frame.priors, size) : nullptr;
        part.tally = frame.estimates
                         ? frame.estimates->pass(priors, frame.llrs.data(), allowed, hurried)
                         : frame.detector.detect({frame.y.data(), priors, frame.llrs.data()},
                                                 part.first, part.last, efforts[part.frame]);
        if (frame.wants_symbols)
            fill_soft_symbols(frame, priors, part.first, part.last);
    };
    constexpr double slice_microseconds = 100;
    d_pool.run(slices.size(), run, slice_microseconds * static_cast<double>(slices.size()));

    // A first pass that is bound to fail need not wait for the decoder to say so.
    const size_t detected = slices.size();
    for (size_t i = 0; i < frames.size() && !hurried; ++i)
        if (frame_in_flight& frame = *frames[i];
            frame.passes == 0 && reestimating_from(frame) == 2 &&
            bound_to_fail(frame.format(), frame.llrs.data(), allowed.llr_max)) {
            start_reestimating(frame);
            if (frame.estimates)
                slices.push_back(
                    {i, 0, static_cast<size_t>(frame.format().vectors()), false, {}});
        }
    if (slices.size() > detected)
        d_pool.run(
            slices.size() - detected,
            [&](size_t index) {
                run(detected + index);
                slices[detected + index].tally.erasures = 0; // counted already
            },
            10 * slice_microseconds * static_cast<double>(slices.size() - detected));

    search_tally total;
    for (const slice& part : slices) {
        frames[part.frame]->tally += part.tally;
        total += part.tally;
    }
    return total;
}

} // namespace gr::turbomimo
