// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/frame_window.h"

namespace gr::turbomimo
{
namespace
{

constexpr size_t max_frames = 48;
constexpr size_t max_window_vectors = 65536; // but two frames of any size
/// Channel coefficients for each thread. Their factorisations then stay in its cache.
constexpr size_t cached_entries = 16384;
constexpr size_t max_spare_vectors = 8192;

using stage = frame_in_flight::stage;

/// In seconds. Frames that are neither live nor packets are searched exactly, however long.
double budget_for(const frame_tag& tag, const detector_options& options)
{
    const frame_check check = tag.format.format.check();
    const bool packet = check != frame_check::none && check != frame_check::crc32;
    const double usual = options.max_nodes == 0 ? 0 : tag.live ? 0.1 : packet ? 1 : 0;
    return options.frame_budget.value_or(usual);
}

} // namespace

frame_window::frame_window(detector_options options, std::optional<bool> shortcuts,
                           int antennas, size_t threads)
    : d_options(std::move(options)), d_shortcuts(shortcuts), d_antennas(antennas),
      d_most_entries(threads * cached_entries)
{
}

bool frame_window::has_room() const
{
    return d_frames.size() < 2 ||
           (d_frames.size() < d_most_frames && d_vectors < max_window_vectors);
}

size_t frame_window::items_wanted()
{
    if (!has_room())
        return arriving() ? d_last_size : 0;
    return std::max<size_t>(256, (std::max(d_most_frames, d_frames.size()) - d_frames.size()) *
                                     std::min(d_last_size, max_window_vectors));
}

frame_in_flight& frame_window::open(frame_tag tag)
{
    const size_t vectors = tag.format.format.vectors();
    frame_detector::validate_size(d_options, vectors);
    if (d_spare.empty())
        d_spare.push_back(std::make_unique<frame_in_flight>(d_options, d_shortcuts));
    d_frames.push_back(std::move(d_spare.back()));
    d_spare.pop_back();
    d_vectors += vectors;
    const size_t entries = tag.tones * tag.rx * tag.format.format.streams();
    d_most_frames = std::clamp<size_t>(d_most_entries / entries, 8, max_frames);
    d_last_size = tag.samples() / d_antennas;

    frame_in_flight& frame = *d_frames.back();
    frame.tag = std::move(tag);
    frame.number = d_next_number++;
    frame.state = stage::arriving;
    frame.latest = {};
    frame.offered = false;
    frame.counted_pass = 0;
    frame.tally = {};
    frame.priors = nullptr;
    frame.y.resize(frame.tag->samples());
    frame.received = 0;
    const received_frame given{&frame.format(), frame.y.data(), frame.tag->state(),
                               frame.tag->reestimate.get(), budget_for(*frame.tag, d_options)};
    frame.receiver.open(given, frame.tag->label);
    if (frame.tag->label)
        frame.place = d_kept.note(given);
    return frame;
}

/// Gives a frame the kept copies that it may need, unless some are still in the loop.
bool frame_window::offer_copies(frame_in_flight& frame)
{
    const auto& label = frame.tag->label;
    if (!label)
        return true;
    bool undecided = false;
    bool repeated = label->is_repeat();
    for (auto earlier = d_frames.begin(); earlier->get() != &frame; ++earlier) {
        const auto& other = (*earlier)->tag->label;
        if ((*earlier)->state != stage::finished && other && other->names_same_packet(*label)) {
            undecided = true;
            repeated |= other->is_repeat();
        }
    }
    if (undecided && repeated)
        return false;
    copy_list candidates = d_kept.candidates(frame.place, *label);
    if (undecided && !candidates.empty())
        return false;
    frame.receiver.offer(std::move(candidates));
    return true;
}

// Only a last pass depends on the copies, so a first one need seldom wait for them. If it does,
// so do those behind it, since decoders learn the order of frames from their first passes.
void frame_window::admit(const frame_effort& allowed)
{
    bool barred = false;
    for (const auto& frame : d_frames) {
        const bool first = frame->latest.pass == 0;
        if (frame->state != stage::queued || (first && barred))
            continue;
        frame->offered = frame->offered || offer_copies(*frame);
        if (frame->offered || (first && !frame->receiver.may_end_at_once(allowed)))
            frame->state = stage::ready;
        else
            barred |= first;
    }
}

void frame_window::finish(frame_in_flight& frame, bool checked)
{
    frame.state = stage::finished;
    const auto& label = frame.tag->label;
    if (label && checked)
        d_kept.use_up(frame.receiver.partners(), *label);
    else if (label)
        d_kept.keep(frame.place, frame.receiver.own_copy());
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
        if (d_frames.front()->tag->label)
            d_kept.expire(d_frames.front()->place);
        d_frames.front()->receiver.close();
        d_frames.front()->tag.reset();
        if (vectors <= max_spare_vectors)
            d_spare.push_back(std::move(d_frames.front()));
    }
}

size_t frame_window::clear()
{
    const size_t unfinished = d_frames.size() - count(stage::finished);
    d_frames.clear();
    d_kept = {};
    d_vectors = 0;
    return unfinished;
}

size_t frame_window::ready_within(size_t llrs) const
{
    size_t vectors = 0, taken = 0;
    for (const auto& frame : d_frames)
        if (frame->state == stage::ready && (taken += frame->format().channel_bits()) <= llrs)
            vectors += frame->format().vectors();
    return vectors;
}

std::vector<frame_in_flight*> frame_window::ready(size_t vectors)
{
    std::vector<frame_in_flight*> frames;
    size_t taken = 0;
    for (const auto& frame : d_frames)
        if (frame->state == stage::ready && taken < vectors) {
            frames.push_back(frame.get());
            taken += frame->format().vectors();
        }
    return frames;
}

} // namespace gr::turbomimo
