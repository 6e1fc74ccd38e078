// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame/heard_copy.h"

#include <algorithm>
#include <cmath>

namespace gr::turbomimo
{
namespace
{

/// Each set costs a frame's passes over all its copies.
constexpr size_t most_sets = 3;
constexpr size_t most_partners = 7;

/// Puts each row of `second` behind the same row of `first`.
std::vector<cfloat> side_by_side(const std::vector<cfloat>& first,
                                 const std::vector<cfloat>& second, size_t rows)
{
    const size_t left = first.size() / rows;
    const size_t right = second.size() / rows;
    std::vector<cfloat> out(first.size() + second.size());
    for (size_t row = 0; row < rows; ++row)
        std::copy_n(&second[row * right], right,
                    std::copy_n(&first[row * left], left, &out[row * (left + right)]));
    return out;
}

std::vector<float> soft_bits_of(const heard_copy& copy)
{
    constexpr float llr_max = 8; // beyond which a soft bit is ±1 to three places
    const received_frame frame = copy.frame();
    std::vector<float> llrs(frame.format->channel_bits());
    linear_look(frame, llr_max, llrs.data());
    return soft_bits(*frame.format, llrs.data());
}

/// Then they are two senders' packets, or one reception that has come twice, with one noise.
bool overlap(const heard_copy& a, const heard_copy& b)
{
    return a.label.start < b.label.start + b.label.samples &&
           b.label.start < a.label.start + a.label.samples;
}

/// Those that say what `own` does, the closest first.
copy_list agreeing(const heard_copy& own, const copy_list& candidates)
{
    const std::vector<float> bits = soft_bits_of(own);
    std::vector<std::pair<double, copy_list::value_type>> scored;
    for (const auto& other : candidates) {
        if (overlap(own, *other) ||
            other->frame().format->coded_bits() != static_cast<int>(bits.size()))
            continue;
        // The share is low where interference has spoilt a part, but is then still no chance.
        const agreement found(bits, soft_bits_of(*other));
        if (found.share > 0.5 || found.deviations > 4)
            scored.emplace_back(found.share, other);
    }
    std::stable_sort(scored.begin(), scored.end(),
                     [](const auto& a, const auto& b) { return a.first > b.first; });
    copy_list ranked;
    ranked.reserve(scored.size());
    for (const auto& each : scored)
        ranked.push_back(each.second);
    return ranked;
}

/// The first of `ranked` from `skipped` on that can all be one packet's.
copy_list compatible(const copy_list& ranked, size_t skipped, bool one_of_each_copy)
{
    copy_list set;
    for (size_t i = skipped; i < ranked.size() && set.size() < most_partners; ++i)
        if (std::none_of(set.begin(), set.end(), [&](const auto& taken) {
                return overlap(*taken, *ranked[i]) ||
                       (one_of_each_copy && taken->label.copy == ranked[i]->label.copy);
            }))
            set.push_back(ranked[i]);
    return set;
}

} // namespace

heard_copy::heard_copy(const received_frame& frame, const copy_label& given)
    : label(given), d_format(*frame.format), d_rx(frame.channel.rx),
      d_y(frame.y, frame.y + static_cast<size_t>(d_format.vectors()) * d_rx)
{
    const channel_state& channel = frame.channel;
    d_matrices.assign(channel.matrices,
                      channel.matrices + channel.matrix_count * d_rx * d_format.streams());
    if (channel.covariances)
        d_covariances.assign(channel.covariances,
                             channel.covariances + channel.noise_count * d_rx * d_rx);
    else
        d_variances.assign(channel.variances, channel.variances + channel.noise_count);
    if (frame.reestimate)
        d_reestimate = *frame.reestimate;
}

received_frame heard_copy::frame() const
{
    channel_state channel{d_rx, d_matrices.data(),
                          d_matrices.size() / d_rx / d_format.streams(), d_variances.data(),
                          d_variances.size()};
    if (!d_covariances.empty()) {
        channel.noise_count = d_covariances.size() / d_rx / d_rx;
        channel.covariances = d_covariances.data();
    }
    return {&d_format, d_y.data(), channel, d_reestimate ? &*d_reestimate : nullptr};
}

bool heard_copy::stack(const heard_copy& other)
{
    const size_t tones = frame().channel.matrix_count;
    const int rx = d_rx + other.d_rx;
    if (label.copy != other.label.copy || d_format.vectors() != other.d_format.vectors() ||
        d_format.streams() != other.d_format.streams() ||
        tones != other.frame().channel.matrix_count || d_variances.empty() ||
        d_variances != other.d_variances || rx > max_antennas)
        return false;
    d_y = side_by_side(d_y, other.d_y, d_format.vectors());
    d_matrices = side_by_side(d_matrices, other.d_matrices, tones);
    d_rx = rx;
    if (!reestimation::allows(tones, rx))
        d_reestimate.reset();
    return true;
}

void linear_look(const received_frame& frame, float llr_max, float* llrs)
{
    detector_options options;
    options.detector = "mmse";
    frame_detector detector(options);
    const size_t vectors = frame.format->vectors();
    detector.prepare(frame.format->vector_symbols(), vectors, frame.channel);
    detector.detect({frame.y, nullptr, llrs}, 0, vectors, {llr_max, 0});
}

std::vector<float> soft_bits(const frame_format& format, const float* llrs)
{
    std::vector<float> bits(format.coded_bits());
    format.deinterleave(llrs, bits.data());
    for (float& bit : bits)
        bit = std::tanh(bit / 2);
    return bits;
}

// True LLRs have E[bit × soft] = E[soft²]. So the products' sum is about that of their squares
// if the bits are the same, and otherwise has that as its variance.
agreement::agreement(const std::vector<float>& first, const std::vector<float>& second)
{
    double sum = 0;
    double squares = 1e-9;
    for (size_t i = 0; i < first.size(); ++i) {
        const double product = first[i] * second[i];
        sum += product;
        squares += product * product;
    }
    share = sum / squares;
    deviations = sum / std::sqrt(squares);
}

std::vector<copy_list> likely_partners(const heard_copy& own, const copy_list& candidates)
{
    // Packets that differ in a few bytes agree too, so a set may hold a stranger.
    const copy_list ranked = agreeing(own, candidates);
    const copy_list likeliest = compatible(ranked, 0, true);
    const copy_list fewer(likeliest.begin(), likeliest.end() - !likeliest.empty());
    std::vector<copy_list> sets;
    for (const copy_list& set :
         {likeliest, compatible(ranked, 0, false), fewer, compatible(ranked, 1, true)}) {
        // Copy 0 twice is two packets, as when a test signal is played in a loop.
        const bool repeated =
            own.label.is_repeat() || std::any_of(set.begin(), set.end(), [](const auto& each) {
                return each->label.is_repeat();
            });
        if (!set.empty() && repeated && sets.size() < most_sets &&
            std::find(sets.begin(), sets.end(), set) == sets.end())
            sets.push_back(set);
    }
    return sets;
}

} // namespace gr::turbomimo
