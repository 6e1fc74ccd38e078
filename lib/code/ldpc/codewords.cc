// SPDX-License-Identifier: GPL-3.0-or-later
#include "code/ldpc/codewords.h"
#include "code/bcjr.h"
#include "code/ldpc/layered.h"
#include "code/ldpc/min_sum.h"

#include <numeric>

namespace gr::turbomimo
{
namespace
{

/// A word that takes more sweeps of min-sum is better left to the full decoder.
constexpr int guess_sweeps = 6;
/// After this many such words, the rest are likely to be no easier.
constexpr int guess_failures = 2;

template <class Llr>
constexpr Llr certain_zero = -certain_llr;
template <>
constexpr int8_t certain_zero<int8_t> = -127;

float sum_of(float a, float b) { return finite_llr(a) + finite_llr(b); }
int8_t sum_of(int8_t a, int8_t b) { return std::clamp(a + b, -largest_level, largest_level); }

/// How much of `total` falls to the words before this one.
size_t share_before(size_t word, size_t total, size_t words)
{
    return total / words * word + std::min(word, total % words);
}

/// Calls visit(first bit of the graph, place in the sequence, count) for the first `total` bits
/// of a sequence that goes round and round the runs.
template <class Visit>
void along(const std::vector<bit_run>& runs, size_t total, Visit visit)
{
    for (size_t at = 0, i = 0; at < total; i = i + 1 == runs.size() ? 0 : i + 1) {
        const size_t count = std::min<size_t>(runs[i].count, total - at);
        visit(runs[i].first, at, count);
        at += count;
    }
}

template <class Visit>
void once_along(const std::vector<bit_run>& runs, Visit visit)
{
    size_t at = 0;
    for (const bit_run& run : runs) {
        visit(run.first, at, static_cast<size_t>(run.count));
        at += run.count;
    }
}

} // namespace

ldpc_codewords::word_shape::word_shape(const ldpc_tables& code, int info_bits)
{
    for (const bit_run& run : code.info) {
        const int used = std::min(run.count, info_bits);
        info_bits -= used;
        if (used > 0)
            info.push_back({run.first, used});
        if (used < run.count)
            zeros.push_back({run.first + used, run.count - used});
    }
    const auto end_of = [](bit_run run) { return run.first + run.count; };
    for (const bit_run& run : info)
        info_end = std::max(info_end, end_of(run));
    std::sort(zeros.begin(), zeros.end(),
              [](bit_run a, bit_run b) { return a.first < b.first; });
    for (const bit_run& run : code.order) {
        int from = run.first;
        const auto send_until = [&](int end) {
            if (end > from) {
                sent.push_back({from, end - from});
                round += end - from;
            }
        };
        auto gap = std::partition_point(zeros.begin(), zeros.end(),
                                        [&](bit_run each) { return end_of(each) <= from; });
        for (; gap != zeros.end() && gap->first < end_of(run); ++gap) {
            send_until(gap->first);
            from = end_of(*gap);
        }
        send_until(end_of(run));
    }
    erased = code.graph.bits() - round;
    for (const bit_run& run : zeros)
        erased -= run.count;
}

ldpc_codewords::ldpc_codewords(ldpc_code code, size_t words, size_t input_bits,
                               size_t sent_bits)
    : d_code(std::move(code)), d_words(words), d_input_bits(input_bits), d_sent_bits(sent_bits),
      d_shortened(words * d_code.k() - input_bits),
      d_shorter(d_code.tables(), static_cast<int>(input_bits / words)),
      d_longer(d_code.tables(), static_cast<int>((input_bits + words - 1) / words))
{
}

size_t ldpc_codewords::input_start(size_t word) const
{
    return word * d_code.k() - share_before(word, d_shortened, d_words);
}

size_t ldpc_codewords::word_start(size_t word) const
{
    const size_t unmatched = d_words * d_code.n() - d_shortened;
    const size_t start = word * d_code.n() - share_before(word, d_shortened, d_words);
    return d_sent_bits >= unmatched
               ? start + share_before(word, d_sent_bits - unmatched, d_words)
               : start - share_before(word, unmatched - d_sent_bits, d_words);
}

ldpc_codewords::word_place ldpc_codewords::place(size_t index) const
{
    const size_t frame = index / d_words;
    const size_t word = index % d_words;
    const size_t start = word_start(word);
    return {word < d_shortened % d_words ? &d_shorter : &d_longer, index,
            frame * d_input_bits + input_start(word), frame * d_sent_bits + start,
            word_start(word + 1) - start};
}

std::vector<int32_t> ldpc_codewords::sent_columns() const
{
    const word_place word = place(0);
    std::vector<int32_t> columns(word.sent_bits);
    along(word.shape->sent, word.sent_bits, [&](int bit, size_t at, size_t count) {
        std::iota(&columns[at], &columns[at] + count, bit);
    });
    return columns;
}

void ldpc_codewords::encode(const uint8_t* bits, size_t frames, uint8_t* coded) const
{
    using slice = ldpc_encoder::slice;
    std::vector<slice> slices;
    for (size_t first = 0; first < frames * d_words; first += ldpc_encoder::slice_words) {
        const size_t batch = std::min(ldpc_encoder::slice_words, frames * d_words - first);
        slices.assign(d_code.tables().graph.bits(), 0);
        for (size_t lane = 0; lane < batch; ++lane) {
            const word_place word = place(first + lane);
            once_along(word.shape->info, [&](int bit, size_t at, size_t count) {
                std::transform(
                    &slices[bit], &slices[bit] + count, bits + word.input + at, &slices[bit],
                    [lane](slice all, slice own) { return all | (own & 1U) << lane; });
            });
        }
        d_code.tables().encoder.complete(slices.data());
        for (size_t lane = 0; lane < batch; ++lane) {
            const word_place word = place(first + lane);
            along(word.shape->sent, word.sent_bits, [&](int bit, size_t at, size_t count) {
                std::transform(&slices[bit], &slices[bit] + count, coded + word.coded + at,
                               [lane](slice all) { return all >> lane & 1U; });
            });
        }
    }
}

template <class Llr>
void ldpc_codewords::gather(const word_place& word, const Llr* llrs, Llr* graph_llrs) const
{
    if (word.sent_bits < word.shape->round || word.shape->erased > 0)
        std::fill_n(graph_llrs, d_code.tables().graph.bits(), Llr{0});
    for (const bit_run& run : word.shape->zeros)
        std::fill_n(graph_llrs + run.first, run.count, certain_zero<Llr>);
    along(word.shape->sent, word.sent_bits, [&](int bit, size_t at, size_t count) {
        const Llr* from = llrs + word.coded + at;
        Llr* to = graph_llrs + bit;
        if (at < word.shape->round)
            std::copy_n(from, count, to);
        else
            std::transform(from, from + count, to, to,
                           [](Llr a, Llr b) { return sum_of(a, b); });
    });
}

bool ldpc_codewords::would_guess(const code_task& task) const
{
    return task.trial && task.options.metric != bcjr_metric::log_map &&
           d_code.tables().graph.lifting >= least_min_sum_lifting;
}

bool ldpc_codewords::guess(const code_task& task, const int8_t* levels) const
{
    const ldpc_graph& graph = d_code.tables().graph;
    const int sweeps = std::min(task.options.sweeps, guess_sweeps);
    thread_local std::vector<int8_t> graph_levels;
    thread_local std::vector<uint8_t> bits;
    graph_levels.resize(graph.bits());
    bits.resize(graph.bits());
    int failures = 0;
    for (size_t i = 0; i < task.frames * d_words && failures < guess_failures; ++i) {
        if (task.settled[i])
            continue;
        const word_place word = place(i);
        gather(word, levels, graph_levels.data());
        task.settled[i] = min_sum(graph, graph_levels.data(), sweeps, bits.data(), info_end());
        if (task.settled[i])
            once_along(word.shape->info, [&](int bit, size_t at, size_t count) {
                std::copy_n(&bits[bit], count, task.bits + word.input + at);
            });
        else
            ++failures;
    }
    return failures == 0;
}

void ldpc_codewords::decode(const code_task& task, float* info) const
{
    const ldpc_graph& graph = d_code.tables().graph;
    const size_t size = graph.bits();
    const bool exact = task.options.metric == bcjr_metric::log_map;
    const size_t most = exact ? 1 : fixed_batch(graph);
    const soft_output soft = !task.extrinsic    ? soft_output::never
                             : task.always_soft ? soft_output::always
                                                : soft_output::on_failure;
    thread_local std::vector<float> llrs, extrinsic, posterior;
    thread_local std::vector<uint8_t> bits, ok;
    thread_local std::vector<word_place> batch;
    llrs.resize(most * size);
    extrinsic.resize(most * size);
    posterior.resize(info ? most * size : 0);
    bits.resize(most * size);
    ok.resize(most);

    // A word that is sent just as the graph has it needs no copying, unless it shares a batch.
    const auto in_place = [&](const word_place& word) {
        return most == 1 && word.sent_bits == size && word.shape->round == size;
    };
    const auto hand_back = [&](const word_place& word, size_t slot) {
        const float* own_llrs = &llrs[slot * size];
        const float* own_extrinsic = &extrinsic[slot * size];
        const uint8_t* own_bits = &bits[slot * size];
        task.settled[word.index] = ok[slot];
        once_along(word.shape->info, [&](int bit, size_t at, size_t count) {
            std::copy_n(own_bits + bit, count, task.bits + word.input + at);
            if (info)
                std::copy_n(&posterior[slot * size + bit], count, info + word.input + at);
        });
        if (in_place(word) || soft == soft_output::never ||
            (soft == soft_output::on_failure && ok[slot]))
            return;
        along(word.shape->sent, word.sent_bits, [&](int bit, size_t at, size_t count) {
            float* to = task.extrinsic + word.coded + at;
            std::copy_n(own_extrinsic + bit, count, to);
            // To one copy of a repeated bit, the other copies are extrinsic.
            for (size_t i = 0; word.sent_bits > word.shape->round && i < count; ++i)
                to[i] +=
                    finite_llr(own_llrs[bit + i]) - finite_llr(task.llrs[word.coded + at + i]);
        });
    };

    const size_t total = task.frames * d_words;
    for (size_t index = 0; index < total;) {
        for (batch.clear(); index < total && batch.size() < most; ++index)
            if (!task.settled[index]) {
                batch.push_back(place(index));
                if (!in_place(batch.back()))
                    gather(batch.back(), task.llrs, &llrs[(batch.size() - 1) * size]);
            }
        if (batch.empty())
            break;
        layered_task words{graph,        llrs.data(),
                           batch.size(), task.options.sweeps,
                           soft,         extrinsic.data(),
                           bits.data(),  ok.data(),
                           task.poll,    info ? posterior.data() : nullptr,
                           info_end()};
        if (in_place(batch[0])) {
            words.llrs = task.llrs + batch[0].coded;
            if (task.extrinsic)
                words.extrinsic = task.extrinsic + batch[0].coded;
        }
        (exact ? sum_product : fixed_sum_product)(words);
        for (size_t slot = 0; slot < batch.size(); ++slot)
            hand_back(batch[slot], slot);
        if (task.trial && std::count(ok.data(), ok.data() + batch.size(), 0) > 0)
            return;
        task.poll();
    }
}

} // namespace gr::turbomimo
