// SPDX-License-Identifier: GPL-3.0-or-later
// A frame's way through its passes. docs/algorithm.md has the same ladder as a table.
#include "frame/frame_receiver.h"
#include "base/llr.h"
#include "base/wide.h"
#include "code/channel_code.h"
#include "frame/headroom.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::turbomimo
{
namespace
{

// Shares of the work that is left. A pass seldom uses its share, and one that estimates again
// may detect each vector five times.
constexpr double share_of_a_pass = 0.4;
constexpr double share_of_the_last = 0.8;
constexpr double share_when_reestimating = 0.18;
/// With fewer nodes for a vector, expectation propagation decodes more than the search does.
constexpr double least_useful_nodes = 128;
/// And it does so if the search is cut short on more than this share of the vectors.
constexpr double most_starved = 0.2;
/// Of a frame's rate, in its channel's capacity. The given noise includes the channel
/// estimate's error, so some frames decode a little under 1.
constexpr double least_capacity = 0.8;
/// One iteration of expectation propagation decodes more than the search at rate 1/2, and less
/// at 2/3. That was measured up to the following loss of linear MMSE, in bits a stream.
constexpr double low_code_rate = 0.55;
constexpr double soft_linear_loss = 1.25;
/// In vectors. A shorter frame takes more time to find than to estimate again.
constexpr int long_frame = 256;

bool has_check(const frame_format& format)
{
    return format.check() != frame_check::none || format.crc();
}

TURBOMIMO_WIDE void scale_unless_certain(const float* llrs, float scale,
                                         std::vector<float>& out)
{
    std::transform(llrs, llrs + out.size(), out.begin(), [scale](float llr) {
        return std::abs(llr) < certain_llr ? scale * llr : llr;
    });
}

} // namespace

struct frame_receiver::situation {
    frame_effort allowed;
    headroom_marks marks;
    int pass;
    int streams;
    bool may_try; ///< a check will say whether a trial did
    bool shortcuts;
    bool scaled;              ///< whether the priors are
    std::optional<bool> soft; ///< expectation propagation suits the frame, once that is known
    /// Estimates are made later and less often, which saves about a fifth of a long frame's
    /// time. It loses a few frames, so it is for codes whose scaled feedback gains more, and
    /// for low rates, which fail for noise more than for a wrong model.
    bool thrifty;
    bool shortcuts_open; ///< the user has neither asked for them nor refused them
    bool filter_suits;
    bool reestimating; ///< has begun, or is due
    bool may_reestimate_at_once;
    bool given_decoded;

    bool opening() const { return pass == 1 && !reestimating; }
    bool last() const { return pass >= allowed.iterations; }
    /// The search has the last word, and all of them where there are few passes or many
    /// streams.
    bool search_follows() const
    {
        return allowed.iterations < 3 || streams > 4 || (last() && !allowed.reduced);
    }
    /// A first pass that is bound to fail need not wait for the decoder's word.
    double to_keep_the_model() const
    {
        const double mark = thrifty ? headroom_marks::capacity : marks.fails;
        return may_reestimate_at_once && !reestimating ? mark : 0;
    }
    model resolve(model under) const
    {
        return under != model::latest ? under
               : reestimating         ? model::reestimated
                                      : model::given;
    }
    bool falls_back() const
    {
        return reestimating && last() && !given_decoded && may_try && !allowed.reduced;
    }
};

// Each pass starts at the top, and takes the first rung that is offered and whose LLRs have the
// headroom that it needs. After a trial that fails, it goes on from the next rung.
// clang-format off
const frame_receiver::rung frame_receiver::ladder[] = {
    // Most packets check after a linear filter.
    {algorithm::linear, model::given,
     [](const situation& s) { return s.opening() && s.shortcuts; },
     [](const situation&) { return true; },
     [](const situation& s) { return s.marks.checks; }},
    // The same for constellations and noise that the filter does not suit.
    {algorithm::qr_linear, model::given,
     [](const situation& s) { return s.opening() && s.shortcuts && !s.filter_suits; },
     [](const situation&) { return true; },
     [](const situation& s) { return s.marks.checks; }},
    // Overload's own: it stands as the first pass, so the frame needs no check.
    {algorithm::qr_linear, model::given,
     [](const situation& s) { return s.opening() && s.shortcuts_open && s.allowed.reduced && !s.last(); },
     [](const situation&) { return false; },
     [](const situation& s) { return s.marks.checks; }},
    // Estimating again can go wrong, and its priors with it. Before the last pass, a frame that
    // has only been decoded so is tried as it came: by the linear filter, which a change of gain
    // misleads least, and by the search.
    {algorithm::linear, model::given_afresh,
     [](const situation& s) { return s.falls_back() && s.shortcuts; },
     [](const situation&) { return true; },
     [](const situation& s) { return s.marks.checks; }},
    {std::nullopt, model::given_afresh,
     [](const situation& s) { return s.falls_back(); },
     [](const situation&) { return true; },
     [](const situation&) { return 0.0; }},
    // At low code rates its soft LLRs decode more than the search's, in a part of the time.
    {algorithm::brief_ep, model::latest,
     [](const situation& s) { return s.shortcuts && s.soft.value_or(true); },
     [](const situation& s) { return s.search_follows(); },
     [](const situation& s) { return s.to_keep_the_model(); }},
    // So near the search that scaled priors make up for it. Without them, it is for a first pass
    // that is likely to check.
    {algorithm::layered, model::latest,
     [](const situation& s) { return s.shortcuts && !s.soft.value_or(false) && (s.scaled || s.pass == 1); },
     [](const situation& s) { return s.search_follows(); },
     [](const situation& s) { return s.scaled || s.allowed.reduced ? s.to_keep_the_model() : s.marks.checks; }},
    // The paper's loop.
    {std::nullopt, model::latest,
     [](const situation&) { return true; },
     [](const situation&) { return false; },
     [](const situation& s) { return s.to_keep_the_model(); }},
};
// clang-format on

frame_receiver::frame_receiver(const detector_options& options, std::optional<bool> shortcuts)
    : d_shortcuts(shortcuts), d_detector(options)
{
}

void frame_receiver::open(const received_frame& frame)
{
    d_frame = frame;
    d_detector.give(frame.format->vector_symbols(), frame.format->vectors(), frame.channel);
    d_estimator.reset();
    d_priors = d_decoded = frame.priors;
    d_given_llrs.clear();
    d_pass = 1;
    d_rung = 0;
    d_model = model::given;
    d_refitted_in = 0;
    d_prospects = {};
    d_soft.reset();
    d_trial = d_given_decoded = d_cut = d_search_too_dear = false;
    d_beyond_capacity.reset();
    d_work_left = frame.budget > 0 ? 1e6 * frame.budget : INFINITY;
    d_erasures = 0;
}

frame_receiver::situation frame_receiver::now(const frame_effort& allowed) const
{
    const frame_format& format = *d_frame.format;
    const bool may_try = allowed.answered && has_check(format);
    const bool may_begin = d_frame.reestimate && !d_estimator && !allowed.reduced &&
                           d_work_left > 2 * upkeep(true);
    const int from = may_begin ? d_frame.reestimate->from_pass : INT32_MAX;
    return {allowed,
            format.coding().marks(),
            d_pass,
            format.streams(),
            may_try,
            allowed.answered && takes_shortcuts(),
            prior_scale() < 1,
            d_soft,
            allowed.answered && prior_scale() < 1 && format.vectors() >= long_frame &&
                code_rate(format) < low_code_rate,
            !d_shortcuts.has_value(),
            d_detector.suits(algorithm::linear),
            d_estimator || from <= d_pass,
            d_pass == 1 && from == 2,
            d_given_decoded};
}

bool frame_receiver::takes_shortcuts() const
{
    return d_shortcuts.value_or(false) && d_detector.chosen() == algorithm::sphere &&
           has_check(*d_frame.format);
}

/// Priors that are too sure mislead a detector about the other streams. An estimate of the
/// channel averages over many, and does best with them as they are.
float frame_receiver::prior_scale() const
{
    const frame_format& format = *d_frame.format;
    return takes_shortcuts() && format.streams() > 1 ? format.coding().feedback_scale() : 1;
}

size_t frame_receiver::first_offered(const situation& state) const
{
    size_t index = d_rung;
    while (!ladder[index].offered(state) ||
           (ladder[index].shortcut && !d_detector.suits(*ladder[index].shortcut)))
        ++index;
    return index;
}

pass_report frame_receiver::next_pass(const frame_effort& allowed, const pass_output& output)
{
    const bool was_cut = d_cut;
    pass_report report;
    report.tally = go_down_ladder(allowed, output);
    const bool hopeless = gives_up(now(allowed), output.llrs);
    d_trial = d_trial && !hopeless;
    report.pass = d_pass;
    report.trial = d_trial;
    report.reestimated = d_model == model::reestimated;
    report.fallback = d_model == model::given_afresh;
    d_work_left -= upkeep(report.reestimated) / (d_trial ? 4 : 1); // a trial is only guessed at
    report.last = hopeless || (!d_trial && is_last(allowed, output.llrs));
    report.over_budget = d_cut && !was_cut;
    int64_t& erasures = report.tally.erasures;
    erasures = d_pass == 1 ? std::max<int64_t>(erasures - d_erasures, 0) : 0;
    d_erasures += erasures;
    return report;
}

/// Writes the pass's LLRs, and leaves d_rung at the rung that gave them.
search_tally frame_receiver::go_down_ladder(const frame_effort& allowed,
                                            const pass_output& output)
{
    search_tally total;
    for (;;) {
        const situation state = now(allowed);
        d_rung = first_offered(state);
        const rung& step = ladder[d_rung];
        d_model = state.resolve(step.under);
        if (d_model == model::reestimated && !start_estimating())
            continue;
        d_trial = step.is_trial(state);
        const auto tally = detect_on(step, state, output);
        if (!tally) {
            ++d_rung;
            continue;
        }
        total.erasures = 0; // they are counted again
        total += *tally;
        const double needed = step.shortcut == algorithm::qr_linear ? 0 : step.needs(state);
        const double room = needed > 0 ? headroom_of(output.llrs, allowed.llr_max) : 0;
        if (room >= needed)
            return total;
        // LLRs that are near the search's say whether the given model will do at all.
        if (step.shortcut == algorithm::linear || room >= state.to_keep_the_model()) {
            ++d_rung;
        } else if (start_estimating()) {
            d_estimator->start_from(output.llrs);
            d_given_llrs.assign(output.llrs, output.llrs + d_frame.format->channel_bits());
            d_rung = 0;
        }
    }
}

/// Whether the passes that are left are not worth making. Under a channel that moves or a noise
/// that comes and goes, any pass may still find the model that was missing.
bool frame_receiver::gives_up(const situation& state, float* llrs)
{
    if (!state.shortcuts || state.allowed.iterations < 3 || d_model == model::given_afresh ||
        (d_trial && !state.last()))
        return false;
    const frame_format& format = *d_frame.format;
    const size_t vectors = format.vectors();
    const size_t sample = std::min(vectors, 4 * judged_vectors(format, d_frame.channel));
    const double room = headroom_of(llrs, state.allowed.llr_max, sample);
    d_prospects.note(room);
    const bool estimate_to_come = d_frame.reestimate && !state.allowed.reduced;
    if (d_pass == 1 || (d_estimator ? !d_estimator->calm() : estimate_to_come))
        return false;
    const double least = d_prospects.least_headroom(format, state.allowed.iterations - d_pass);
    return room < least &&
           (sample == vectors || headroom_of(llrs, state.allowed.llr_max, vectors) < least);
}

/// Whether the passes or the budget are used up, or under overload, the LLRs say too little.
bool frame_receiver::is_last(const frame_effort& allowed, float* llrs)
{
    if (d_pass >= allowed.iterations)
        return true;
    const double cheapest = d_detector.price(algorithm::ep).of(d_frame.format->vectors(), 0);
    const bool spent = d_work_left < cheapest + upkeep(d_estimator != nullptr);
    d_cut |= spent;
    return spent ||
           (allowed.reduced && headroom_of(llrs, allowed.llr_max) < allowed.least_headroom);
}

bool frame_receiver::may_end_at_once(const frame_effort& allowed) const
{
    constexpr double ample = 64; // a pass leaves a tenth of the budget, less a few such costs
    const size_t vectors = d_frame.format->vectors();
    const double least = d_detector.price(d_detector.chosen()).of(vectors, 0) +
                         d_detector.price(algorithm::ep).of(vectors, 0) + upkeep(true);
    return allowed.iterations == 1 || allowed.reduced || d_work_left < ample * least;
}

void frame_receiver::answer(const float* priors)
{
    d_given_decoded |= d_model == model::given && !d_trial;
    if (d_trial) {
        ++d_rung;
        return;
    }
    d_priors = d_decoded = priors;
    if (const float scale = prior_scale(); priors && scale != 1) {
        d_scaled_priors.resize(d_frame.format->channel_bits());
        scale_unless_certain(priors, scale, d_scaled_priors);
        d_priors = d_scaled_priors.data();
    }
    d_prospects.go_on();
    d_rung = 0;
    ++d_pass;
}

void frame_receiver::abandon()
{
    d_estimator.reset();
    d_refitted_in = 0;
}

/// Writes a rung's LLRs, unless it finds that it cannot.
std::optional<search_tally> frame_receiver::detect_on(const rung& step, const situation& state,
                                                      const pass_output& output)
{
    effort limits{state.allowed.llr_max, state.allowed.max_nodes};
    limits.skip_settled =
        d_shortcuts.value_or(false) && d_detector.chosen() == algorithm::sphere;
    limits.poll = &output.poll;
    if (step.shortcut == algorithm::linear || step.shortcut == algorithm::qr_linear)
        return take_shortcut(*step.shortcut, step.needs(state), limits, output.llrs);
    if (d_model == model::given_afresh && !d_given_llrs.empty()) {
        std::copy(d_given_llrs.begin(), d_given_llrs.end(), output.llrs);
        return search_tally();
    }
    const bool reestimated = d_model == model::reestimated;
    const auto detect = [&](algorithm method) {
        d_detector.use(method);
        const search_tally tally =
            reestimated
                ? d_estimator->pass({d_priors, d_decoded}, output.llrs, limits, !refits(state))
                : search_as_given(limits, output);
        spend(method, tally.vectors, tally.nodes);
        return tally;
    };
    if (step.shortcut) {
        const bool soft = step.shortcut == algorithm::brief_ep;
        if (soft && !suits_soft_detection())
            return std::nullopt;
        // Close to capacity, where only a block code works, one iteration is too few.
        const algorithm method = soft && !state.scaled ? algorithm::ep : *step.shortcut;
        const double share = reestimated ? share_when_reestimating : share_of_a_pass;
        if (d_detector.price(method).of(d_frame.format->vectors(), 0) > share * d_work_left)
            return std::nullopt;
        return detect(method);
    }
    search_tally tally = detect(best_affordable(state, limits));
    d_cut |= tally.starved > 0;
    if (static_cast<double>(tally.starved) >
        most_starved * static_cast<double>(tally.vectors)) {
        d_search_too_dear = true;
        detect(algorithm::ep);
    }
    return tally;
}

std::optional<search_tally> frame_receiver::take_shortcut(algorithm method, double needed,
                                                          effort limits, float* llrs)
{
    const size_t vectors = d_frame.format->vectors();
    const pass_arrays arrays{d_frame.y, priors(), llrs};
    if (d_detector.price(method).of(vectors, 0) > share_of_a_pass * d_work_left)
        return std::nullopt;
    d_detector.use(method);
    d_detector.prepare_as_given();
    if (method == algorithm::qr_linear) { // dear enough to try on a sample first
        effort unclipped = limits;
        unclipped.llr_max = 30;
        d_detector.detect(arrays, 0, judged_vectors(*d_frame.format, d_frame.channel),
                          unclipped);
        if (headroom_of(llrs, unclipped.llr_max) < needed)
            return std::nullopt;
    }
    search_tally tally = d_detector.detect(arrays, 0, vectors, limits);
    spend(method, tally.vectors, 0);
    return tally.vectors > 0 ? std::optional(tally) : std::nullopt;
}

search_tally frame_receiver::search_as_given(const effort& limits, const pass_output& output)
{
    constexpr size_t slice = frame_detector::slice_vectors;
    const size_t vectors = d_frame.format->vectors();
    const pass_arrays arrays{d_frame.y, priors(), output.llrs};
    d_detector.prepare_as_given();
    if (!output.pool || d_detector.chosen() == algorithm::function)
        return d_detector.detect(arrays, 0, vectors, limits);
    std::vector<search_tally> slices((vectors + slice - 1) / slice);
    const auto job = [&](size_t i) {
        slices[i] =
            d_detector.detect(arrays, i * slice, std::min(vectors, (i + 1) * slice), limits);
    };
    output.pool->run(slices.size(), job, latest_microseconds(), output.poll);
    search_tally total;
    for (const search_tally& each : slices)
        total += each;
    return total;
}

/// The user's detector, with the nodes that the budget leaves it. Where those are too few, or
/// no detector could decode the frame, expectation propagation takes a small part of the time.
/// Log-MAP cannot be cut short, so where it is too much the search takes its place first.
algorithm frame_receiver::best_affordable(const situation& state, effort& limits)
{
    const bool reestimated = d_model == model::reestimated;
    const double share = reestimated                ? share_when_reestimating
                         : state.last() && !d_trial ? share_of_the_last
                                                    : share_of_a_pass;
    const double each = share * (d_work_left - upkeep(reestimated)) / d_frame.format->vectors();
    algorithm method = d_detector.chosen();
    if (method == algorithm::log_map) {
        const bool too_much =
            !d_detector.suits(method) || d_detector.price(method).vector > each;
        d_cut |= too_much;
        method = too_much || state.allowed.reduced ? algorithm::sphere : method;
    }
    const detection_price price = d_detector.price(method);
    if (price.node == 0 || std::isinf(d_work_left))
        return method;
    const double nodes = (each - price.vector) / price.node;
    if (nodes < least_useful_nodes || d_search_too_dear ||
        (d_shortcuts.value_or(true) && beyond_capacity())) {
        d_cut = true;
        return algorithm::ep;
    }
    limits.mean_nodes = static_cast<int64_t>(std::min(nodes, 1e15));
    return method;
}

bool frame_receiver::beyond_capacity()
{
    if (!d_beyond_capacity) {
        const frame_format& format = *d_frame.format;
        d_beyond_capacity = d_detector.given_capacity() * format.vectors() <
                            least_capacity * format.info_bits();
    }
    return *d_beyond_capacity;
}

bool frame_receiver::suits_soft_detection()
{
    if (!d_soft)
        d_soft = code_rate(*d_frame.format) < low_code_rate &&
                 d_detector.given_linear_loss() < soft_linear_loss;
    return *d_soft;
}

/// Whether the next detection is to follow a new estimate. A pass needs only one, and a calm
/// channel can do with one in every other pass and in the last.
bool frame_receiver::refits(const situation& state)
{
    const bool rests = state.thrifty && !state.last() && d_refitted_in > 1 &&
                       d_refitted_in == d_pass - 1 && d_estimator->calm();
    return !state.allowed.reduced && !rests && std::exchange(d_refitted_in, d_pass) != d_pass;
}

/// Returns whether the frame's channel lets it. If not, it is not asked again.
bool frame_receiver::start_estimating()
{
    if (!d_estimator)
        d_estimator = std::make_unique<reestimator>(
            *d_frame.reestimate, d_frame.format->vector_symbols(), d_frame.format->vectors(),
            d_frame.channel, d_frame.y, d_detector);
    if (!d_estimator->usable()) {
        d_estimator.reset();
        d_frame.reestimate = nullptr;
    }
    return d_estimator != nullptr;
}

double frame_receiver::headroom_of(float* llrs, float llr_max,
                                   std::optional<size_t> vectors) const
{
    return headroom(*d_frame.format,
                    vectors.value_or(judged_vectors(*d_frame.format, d_frame.channel)),
                    {d_frame.y, priors(), llrs}, llr_max, d_detector.options());
}

/// The work of a pass besides detection: the decoder's, and any estimator's. Measured as the
/// detectors' prices were.
double frame_receiver::upkeep(bool reestimated) const
{
    const frame_format& format = *d_frame.format;
    const double entries = d_frame.channel.rx * (format.streams() + 2.0) * format.vectors();
    return 0.03 * format.steps() + (reestimated ? 0.08 * entries : 0);
}

void frame_receiver::spend(algorithm method, size_t vectors, int64_t nodes)
{
    d_work_left -= d_detector.price(method).of(vectors, nodes);
}

double frame_receiver::usual_microseconds(const rung& step, model under) const
{
    const frame_format& format = *d_frame.format;
    const double each_bit = step.shortcut == algorithm::linear       ? 5e-4
                            : step.shortcut || format.streams() <= 2 ? 5e-3
                                                                     : 0.025;
    const bool sums = !step.shortcut && d_detector.chosen() == algorithm::log_map &&
                      d_detector.suits(algorithm::log_map);
    return (sums ? d_detector.price(algorithm::log_map).of(format.vectors(), 0) / 2
                 : each_bit * format.channel_bits()) +
           (under == model::reestimated ? 0.1 * format.vectors() : 0);
}

frame_receiver::forecast frame_receiver::next(const frame_effort& allowed) const
{
    const situation state = now(allowed);
    const rung& step = ladder[first_offered(state)];
    const model under = state.resolve(step.under);
    return {usual_microseconds(step, under),
            d_pass == 1 && d_rung == 0 && step.shortcut.has_value(),
            !step.shortcut && under != model::reestimated &&
                d_detector.chosen() != algorithm::function};
}

} // namespace gr::turbomimo
