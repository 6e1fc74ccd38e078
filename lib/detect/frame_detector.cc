// SPDX-License-Identifier: GPL-3.0-or-later
#include "detect/frame_detector.h"
#include "base/llr.h"
#include "base/require.h"

#include "detect/log_map.h"
#include "detect/mmse_filter.h"

#include <cmath>
#include <numeric>
#include <utility>

namespace gr::turbomimo
{
namespace
{

qr_kind qr_named(const std::string& name)
{
    if (name == "plain")
        return qr_kind::plain;
    if (name == "sorted")
        return qr_kind::sorted;
    require(name == "regularised" || name == "regularized",
            "qr must be 'regularised', 'sorted' or 'plain', not '", name, "'");
    return qr_kind::regularised;
}

/// Whether to try every symbol of a second stream. With 1,024, the search is quicker.
bool needs_no_search(const alphabet& symbols, int64_t max_nodes)
{
    const int points = symbols[0].size;
    return symbols.uniform() && symbols.separable &&
           symbols.streams <= (points > 256 ? 1 : 2) && (max_nodes == 0 || max_nodes > points);
}

bool all_certain(const float* priors, size_t count)
{
    return std::all_of(priors, priors + count,
                       [](float llr) { return std::abs(llr) >= certain_llr; });
}

/// An erased vector says nothing, so its MAP labels are those of the priors.
void erase(search_task& task, int lane, const float* priors)
{
    const int first = lane * task.vector_bits();
    std::fill_n(task.extrinsic + first, task.vector_bits(), 0.0F);
    task.nodes[lane] = 0;
    for (int stream = 0; stream < task.block.levels; ++stream) {
        unsigned label = 0;
        for (int b = 0; priors && b < task.symbols[stream].bits; ++b)
            label = label << 1 | (priors[first + task.symbols.first_bit(stream) + b] > 0);
        task.labels[lane][stream] = label;
    }
}

} // namespace

algorithm frame_detector::algorithm_named(const std::string& name)
{
    if (name == "sphere")
        return algorithm::sphere;
    if (name == "scalar")
        return algorithm::scalar;
    if (name == "list")
        return algorithm::list;
    if (name == "ep")
        return algorithm::ep;
    if (name == "mmse")
        return algorithm::mmse;
    if (name == "log-map")
        return algorithm::log_map;
    require(name == "mmse-pic",
            "detector must be 'sphere', 'scalar', 'log-map', 'list', 'ep', 'mmse' or "
            "'mmse-pic', not '",
            name, "'");
    return algorithm::mmse_pic;
}

void validate(const detector_options& options)
{
    frame_detector::algorithm_named(options.detector);
    qr_named(options.qr);
    require(options.llr_max >= 0, "llr_max must be 0 or more, not ", options.llr_max);
    require(options.max_nodes >= 0, "max_nodes must be 0 (no budget) or more, not ",
            options.max_nodes);
    require(options.frame_budget.value_or(0) >= 0,
            "frame_budget must be 0 (no bound) or more seconds");
    require_range("list_size", options.list_size, 1, 65536);
    require_range("ep_iterations", options.ep_iterations, 1, 64);
    require_range("llr_scale", options.llr_scale, 0.01F, 100.0F);
    require_range("clipped_scale", options.clipped_scale, 0.01F, 100.0F);
    require(options.tight_priors || options.detector == "scalar",
            "tight_priors=False needs detector='scalar'");
    dispatch_index(); // a wrong TURBOMIMO_ISA is reported now, not from a block's thread
}

void validate_antennas(int rx_antennas, int streams)
{
    require_range("the number of streams", streams, 1, max_levels);
    require_range("rx_antennas", rx_antennas, 1, max_antennas);
}

void validate_vector_bits(const detector_options& options, int bits)
{
    require(options.function || options.detector != "log-map" || bits <= max_log_map_bits,
            "the log-map detector sums over at most 2^", max_log_map_bits,
            " hypotheses, and these streams have 2^", bits,
            "; take fewer streams or points, or the sphere detector");
}

frame_detector::frame_detector(const detector_options& options)
    : d_options(options),
      d_chosen(options.function ? algorithm::function : algorithm_named(options.detector)),
      d_algorithm(d_chosen), d_tree_qr(qr_named(options.qr))
{
    validate(options);
}

void frame_detector::validate_size(const detector_options& options, size_t vectors)
{
    constexpr size_t max_candidates = size_t{1} << 24;
    require(options.detector != "list" || vectors * options.list_size <= max_candidates,
            "list_size * vectors must not exceed ", max_candidates, ", but is ",
            vectors * options.list_size);
}

bool frame_detector::is_direct(const alphabet& symbols) const
{
    return d_chosen == algorithm::sphere && needs_no_search(symbols, d_options.max_nodes);
}

qr_kind frame_detector::qr_for(algorithm method, const alphabet& symbols) const
{
    method = method == algorithm::qr_linear ? d_chosen : method;
    const bool searches =
        method == algorithm::sphere || method == algorithm::scalar || method == algorithm::list;
    return searches && !is_direct(symbols) ? d_tree_qr : qr_kind::plain;
}

void frame_detector::give(const alphabet& symbols, size_t vectors, const channel_state& channel)
{
    d_given = {&symbols, vectors, channel, false};
}

void frame_detector::prepare_as_given()
{
    if (d_algorithm == algorithm::linear)
        return;
    if (d_given.prepared && d_qr.kind == qr_for(d_algorithm, *d_given.symbols))
        return plan_if_layered();
    prepare(*d_given.symbols, d_given.vectors, d_given.channel);
    d_given.prepared = true;
}

bool frame_detector::suits(algorithm method) const
{
    const alphabet& symbols = *d_given.symbols;
    switch (method) {
    case algorithm::linear:
        return filtered_frame::suits(symbols, d_given.channel);
    case algorithm::brief_ep:
    case algorithm::layered: // two streams need no tree, and slicing needs an antenna for each
        return symbols.uniform() && symbols[0].gray_unit > 0 && symbols.streams > 2 &&
               d_given.channel.rx >= symbols.streams && symbols[0].bits >= 2 &&
               symbols[0].bits <= 8;
    case algorithm::qr_linear:
        return qr_for(method, symbols) == qr_kind::regularised;
    case algorithm::log_map:
        return symbols.bits <= max_log_map_bits;
    default:
        return true;
    }
}

detection_price frame_detector::price(algorithm method) const
{
    return price_of(method, *d_given.symbols, is_direct(*d_given.symbols), d_options.max_nodes);
}

double frame_detector::given_linear_loss()
{
    use(algorithm::layered);
    prepare_as_given();
    return d_layers.linear_loss(d_qr.tones);
}

// Regularised QR has det(RᴴR) = det(HᴴH / noise + I / Es).
double frame_detector::given_capacity()
{
    if (!suits(algorithm::qr_linear))
        return INFINITY;
    use(d_chosen);
    prepare_as_given();
    double energies = 1;
    for (int stream = 0; stream < d_qr.streams; ++stream)
        energies *= (*d_given.symbols)[stream].mean_energy;
    double bits = 0;
    for (size_t tone = 0; tone < d_qr.tones; ++tone) {
        double determinant = energies;
        for (int i = 0; i < d_qr.streams; ++i)
            determinant *= std::pow(d_qr.table[d_qr.r_row(i, i) * d_qr.stride + tone], 2);
        bits += determinant > 1 ? std::log2(determinant) : 0;
    }
    return bits / static_cast<double>(d_qr.tones);
}

void frame_detector::prepare(const alphabet& symbols, size_t vectors,
                             const channel_state& channel)
{
    validate_antennas(channel.rx, symbols.streams);
    validate_size(d_options, vectors);
    d_given.prepared = false;
    d_direct = is_direct(symbols);
    d_qr.rx = channel.rx;
    d_qr.streams = symbols.streams;
    d_qr.kind = qr_for(d_algorithm, symbols);
    d_qr.symbols = &symbols;
    if (d_algorithm == algorithm::function)
        return d_function.prepare(symbols, channel);
    reduce_channel(channel, vectors);
    d_planned = false;
    plan_if_layered();
    if (d_chosen == algorithm::list) {
        d_lists.resize(vectors);
        for (auto& list : d_lists)
            list.clear();
    }
}

void frame_detector::plan_if_layered()
{
    if (d_algorithm == algorithm::layered && !std::exchange(d_planned, true))
        plan_layers(d_qr, d_layers);
}

void frame_detector::reduce_channel(const channel_state& channel, size_t vectors)
{
    const size_t tones = std::min(std::max(channel.matrix_count, channel.noise_count), vectors);
    const size_t entries = static_cast<size_t>(channel.rx) * d_qr.streams;
    const cfloat* matrices = channel.matrices;
    const double* variances = channel.variances;
    d_coloured = channel.covariances != nullptr;
    if (d_coloured) {
        d_whitening.factorise(channel.covariances, std::min(channel.noise_count, tones),
                              channel.rx);
        d_channel.resize(tones * entries);
        d_whitening.apply(0, tones, d_qr.streams, matrices,
                          channel.matrix_count > 1 ? entries : 0, d_channel.data());
        matrices = d_channel.data();
        variances = d_whitening.variances().data();
    } else if (channel.matrix_count < tones || d_chosen == algorithm::log_map) {
        d_channel.resize(tones * entries);
        for (size_t tone = 0; tone < tones; ++tone)
            std::copy_n(matrices + tone % channel.matrix_count * entries, entries,
                        &d_channel[tone * entries]);
        matrices = d_channel.data();
    }
    factorise(matrices, tones, variances, channel.noise_count > 1, d_qr);
}

std::optional<size_t> frame_detector::first_bad_covariance() const
{
    const auto& variances = d_whitening.variances();
    const auto bad = std::find(variances.begin(), variances.end(), 0.0);
    if (!d_coloured || bad == variances.end())
        return std::nullopt;
    return bad - variances.begin();
}

/// `count` vectors from `first` on, with white noise. They last until this thread's next call.
const cfloat* frame_detector::whitened(const cfloat* y, size_t first, int count) const
{
    y += first * d_qr.rx;
    if (!d_coloured)
        return y;
    thread_local std::vector<cfloat> white(size_t{max_lanes} * max_antennas);
    d_whitening.apply(first % d_qr.tones, count, 1, y, d_qr.rx, white.data());
    return white.data();
}

void frame_detector::sum_hypotheses(search_task& task, const cfloat* y, size_t first) const
{
    const float* scales = &d_qr.table[factorisation::scale_row * d_qr.stride];
    unreduced_block given{d_qr.rx, y, {}, scales + first % d_qr.tones};
    for (int lane = 0; lane < task.block.count; ++lane)
        given.channel[lane] = &d_channel[(first + lane) % d_qr.tones * d_qr.rx * d_qr.streams];
    log_map(task, given);
}

void frame_detector::solve(search_task& task, const cfloat* y, size_t first)
{
    switch (d_algorithm) {
    case algorithm::sphere:
        return d_direct ? direct_detection(task) : batched_search(task);
    case algorithm::scalar:
        return scalar_search(task, d_options.tight_priors);
    case algorithm::list:
        return list_search(task, d_options.list_size, &d_lists[first]);
    case algorithm::ep:
        return expectation_propagation(task, d_options.ep_iterations);
    case algorithm::brief_ep:
        return brief_expectation_propagation(task);
    case algorithm::mmse:
    case algorithm::qr_linear:
        task.priors = nullptr;
        return mmse_pic(task);
    case algorithm::mmse_pic:
        return mmse_pic(task);
    case algorithm::layered:
        return layered_detection(task, d_layers, first % d_qr.tones);
    case algorithm::log_map:
        return sum_hypotheses(task, y, first);
    default: // the others take no triangular blocks
        break;
    }
}

void frame_detector::correct(float* llrs, size_t count, float llr_max) const
{
    const float inner = d_options.llr_scale;
    const float outer = d_options.clipped_scale;
    if (inner != 1 || outer != 1)
        for (size_t i = 0; i < count; ++i)
            llrs[i] *= std::abs(llrs[i]) < llr_max ? inner : outer;
}

search_tally frame_detector::filter(const pass_arrays& arrays, float llr_max) const
{
    thread_local filtered_frame frame; // one for each thread stays in cache
    search_tally tally;
    if (frame.filter(*d_given.symbols, d_given.vectors, d_given.channel, arrays.y)) {
        linear_llrs(frame, llr_max, arrays.extrinsic);
        correct(arrays.extrinsic, d_given.vectors * d_given.symbols->bits, llr_max);
        tally.vectors = static_cast<int64_t>(d_given.vectors);
    }
    return tally;
}

search_tally frame_detector::call_function(const pass_arrays& arrays, size_t first, size_t last,
                                           float llr_max) const
{
    const size_t bits = d_qr.symbols->bits;
    const auto erased = d_function.detect(d_options.function, arrays, first, last, llr_max);
    correct(arrays.extrinsic + first * bits, (last - first) * bits, llr_max);
    search_tally tally;
    tally.erasures = static_cast<int64_t>(erased.value_or(last - first));
    tally.failed_calls = !erased;
    return tally;
}

search_tally frame_detector::detect(const pass_arrays& arrays, size_t first, size_t last,
                                    effort limits)
{
    const poll_hook never;
    const poll_hook& poll = limits.poll ? *limits.poll : never;
    if (d_algorithm == algorithm::linear)
        return filter(arrays, limits.llr_max);
    if (d_algorithm == algorithm::function) {
        poll();
        return call_function(arrays, first, last, limits.llr_max);
    }
    const int streams = d_qr.streams;
    const size_t bits = d_qr.symbols->bits;
    const int64_t most = limits.max_nodes ? limits.max_nodes : INT64_MAX;
    int64_t saved = 0;
    search_tally tally;
    triangular_block block;
    for (size_t at = first; at < last; at += max_lanes) {
        const int count = static_cast<int>(std::min<size_t>(max_lanes, last - at));
        saved = ((at - first) % slice_vectors ? saved : 0) + limits.mean_nodes * count;
        const int64_t budget =
            limits.mean_nodes ? std::clamp<int64_t>(saved / count, 1, most) : most;
        const float* priors = arrays.priors ? arrays.priors + at * bits : nullptr;
        if (limits.skip_settled && priors && all_certain(priors, count * bits)) {
            std::fill_n(arrays.extrinsic + at * bits, count * bits, 0.0F);
            continue;
        }
        const cfloat* y = whitened(arrays.y, at, count);
        rotate(d_qr, y, at % d_qr.tones, count, block);
        search_task task{block,
                         *d_qr.symbols,
                         poll,
                         limits.llr_max,
                         budget,
                         priors,
                         arrays.extrinsic + at * bits,
                         arrays.labels != nullptr,
                         {},
                         {},
                         0};
        solve(task, y, at);
        const float* limit = block.prior_limit;
        const auto erasures = std::count(limit, limit + count, 0.0F);
        for (int lane = 0; erasures > 0 && lane < count; ++lane)
            if (task.erased(lane))
                erase(task, lane, priors);
        for (int lane = 0; arrays.labels && lane < count; ++lane)
            std::copy_n(task.labels[lane], streams, arrays.labels + (at + lane) * streams);
        if (arrays.nodes)
            std::copy_n(task.nodes, count, arrays.nodes + at);
        const int64_t nodes = std::accumulate(task.nodes, task.nodes + count, int64_t{0});
        saved -= nodes;
        tally.nodes += nodes;
        tally.erasures += erasures;
        tally.vectors += count;
        tally.budget_hits += task.budget_hits;
        tally.starved += budget < most ? task.budget_hits : 0;
        correct(task.extrinsic, count * bits, limits.llr_max);
        poll();
    }
    return tally;
}

} // namespace gr::turbomimo
