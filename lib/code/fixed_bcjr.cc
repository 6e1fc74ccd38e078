// SPDX-License-Identifier: GPL-3.0-or-later
// simd_bcjr.cc's rate-1/2 recursion on 16-bit costs, which halves the number of registers.
// LLRs are rounded to 1/16 and limited to ±32. Costs saturate, and at that limit the forward
// and backward costs together stay under 65535 if each is normalised every 16 steps.
//
// A step leaves the processor waiting on its result, so the two recursions run at once. Each
// keeps its metrics until they meet, and then uses the other's.
#include "code/bcjr.h"

#include <memory>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "code/fixed_bcjr.cc"
#include <hwy/foreach_target.h>

#include "code/butterfly_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

#if HWY_TARGET == HWY_SCALAR

bool fixed_bcjr_64(const bcjr_task&, uint8_t*) { return false; }

#else
namespace
{

constexpr hn::Repartition<uint16_t, float_tag> dw;
using vword = hn::Vec<decltype(dw)>;
constexpr int width = 2 * lanes;
constexpr int half = 32 / width;
/// Holds a packet of 1,500 bytes.
constexpr size_t window = 12800;
constexpr float steps_per_unit = 16;

struct alignas(64) metrics {
    vword of[2 * half];
};

struct alignas(64) workspace {
    metrics kept[window + 1]; ///< forward metrics up to the middle, and backward ones after
    int32_t cost[window + max_lanes][2];    ///< four 16-bit costs, by output word
    int32_t through[window + max_lanes][4]; ///< by output word, twice over
    int32_t input[window + max_lanes][4];   ///< by input bit, four times over
    float values[2 * (window + max_lanes)];
};

/// Unrolled, or GCC makes it a memcpy and keeps the metrics in memory.
HWY_INLINE void copy(const metrics& from, metrics& to)
{
    HWY_UNROLL(8)
    for (int i = 0; i < 2 * half; ++i)
        to.of[i] = from.of[i];
}

HWY_INLINE vword add(vword a, vword b) { return hn::SaturatedAdd(a, b); }

HWY_INLINE void store_folded(vword costs, int32_t* to)
{
    const hn::FixedTag<int32_t, 4> narrow;
    hn::Store(hn::BitCast(narrow, fold(dw, costs)), narrow, to);
}

HWY_INLINE vint low_half(vint pairs) { return pairs & hn::Set(di, 0xFFFF); }
HWY_INLINE vint high_half(vint pairs) { return low_half(hn::ShiftRight<16>(pairs)); }

HWY_INLINE vint pairwise_min(vint a, vint b)
{
    return hn::BitCast(di, hn::Min(hn::BitCast(dw, a), hn::BitCast(dw, b)));
}

HWY_INLINE vfloat to_llr(vint difference)
{
    return hn::ConvertTo(df, difference) * splat(1 / steps_per_unit);
}

HWY_INLINE void normalise(metrics& costs)
{
    vword least = costs.of[0];
    for (const vword& more : costs.of)
        least = hn::Min(least, more);
    const vint pairs = hn::BitCast(di, least);
    const vint floor = hn::MinOfLanes(di, hn::Min(low_half(pairs), high_half(pairs)));
    for (vword& cost : costs.of)
        cost = cost - hn::BitCast(dw, floor | hn::ShiftLeft<16>(floor));
}

/// Goes forward from step `first` to `end` of `count`, and back over their mirror image. With
/// 128 bits, one recursion already takes every register.
template <class Forward, class Back>
HWY_INLINE void side_by_side(size_t first, size_t end, size_t count, Forward forward, Back back)
{
    constexpr bool at_once = half <= 2;
    for (size_t step = first; step < end; ++step) {
        forward(step);
        if (at_once)
            back(count - 1 - step);
    }
    for (size_t step = first; !at_once && step < end; ++step)
        back(count - 1 - step);
}

metrics starting_metrics(uint16_t others)
{
    metrics out;
    std::fill_n(out.of, 2 * half, hn::Set(dw, others));
    out.of[0] = hn::IfThenZeroElse(hn::FirstN(dw, 1), out.of[0]);
    return out;
}

class fixed_recursion
{
public:
    fixed_recursion(const bcjr_task& task, workspace& work)
        : d_alpha(starting_metrics(65535)),
          d_beta(starting_metrics(task.terminated ? 65535 : 0)), d_task(task), w(work)
    {
        const auto& bytes = tables_for<word_shuffles<uint16_t>>(task.code);
        for (int crossed = 0; crossed < 2; ++crossed)
            for (int reg = 0; reg < half; ++reg) {
                d_tables.price[crossed][reg] = hn::Load(dw, bytes.price[crossed] + reg * width);
                d_tables.by_word[crossed][reg] =
                    hn::Load(dw, bytes.by_word[crossed] + reg * width);
            }
    }

    void run()
    {
        in_windows(
            d_task, window, d_alpha,
            [this](size_t first, size_t count) { forward<false>(first, count, nullptr); },
            [this](size_t first, size_t count) {
                d_task.info ? both_ways<true>(first, count) : both_ways<false>(first, count);
            });
    }

    void viterbi(uint8_t* bits)
    {
        uint8_t* const survivors = survivor_memory(d_task.steps);
        for (size_t first = 0; first < d_task.steps; first += window)
            forward<true>(first, std::min(window, d_task.steps - first), survivors + 8 * first);
        uint16_t costs[64];
        hwy::CopyBytes<sizeof costs>(d_alpha.of, costs);
        const auto best = std::min_element(costs, costs + 64) - costs;
        trace_back(survivors, d_task.steps, d_task.terminated ? 0 : best, bits);
    }

private:
    struct shuffles {
        vword price[2][half];
        vword by_word[2][half];
    };

    static HWY_INLINE vword cost_table(const workspace& work, size_t step)
    {
        uint64_t four = 0;
        hwy::CopyBytes<8>(work.cost[step], &four);
        return hn::BitCast(dw, hn::Set(hn::Repartition<uint64_t, float_tag>(), four));
    }

    void price_words(size_t first, size_t count)
    {
        std::copy_n(d_task.llrs + 2 * first, 2 * count, w.values);
        for (size_t i = 0; i < count; i += lanes) {
            vfloat llr[2];
            hn::LoadInterleaved2(df, w.values + 2 * i, llr[0], llr[1]);
            vint cost[2][2];
            for (int output = 0; output < 2; ++output) {
                const vfloat known = hn::IfThenZeroElse(hn::IsNaN(llr[output]), llr[output]);
                const vint level =
                    hn::NearestInt(clamp(known, splat(32)) * splat(steps_per_unit));
                cost[output][0] = hn::Max(hn::Zero(di), level);
                cost[output][1] = cost[output][0] - level;
            }
            const vint pair = cost[0][0] | hn::ShiftLeft<16>(cost[0][1]);
            const auto twice = [](vint value) { return value | hn::ShiftLeft<16>(value); };
            hn::StoreInterleaved2(pair + twice(cost[1][0]), pair + twice(cost[1][1]), di,
                                  w.cost[i]);
        }
    }

    /// Returns the costs of the next states by input bit and butterfly, and puts them in
    /// `alpha` by state. Records the step's `survivors` if given.
    static HWY_INLINE metrics step_forward(const shuffles& tables, const workspace& work,
                                           size_t step, metrics& alpha, uint8_t* survivors)
    {
        const vword table = cost_table(work, step);
        metrics entered;
        for (int reg = 0; reg < half; ++reg) {
            const vword straight = hn::TableLookupBytes(table, tables.price[0][reg]);
            const vword crossed = hn::TableLookupBytes(table, tables.price[1][reg]);
            for (int bit = 0; bit < 2; ++bit) {
                const vword low = add(alpha.of[reg], bit ? crossed : straight);
                const vword high = add(alpha.of[half + reg], bit ? straight : crossed);
                const vword least = entered.of[bit * half + reg] = hn::Min(low, high);
                if (survivors)
                    hn::StoreMaskBits(dw, least == high, survivors + 4 * bit + reg * width / 8);
            }
        }
        for (int reg = 0; reg < half; ++reg)
            interleave(dw, entered.of[reg], entered.of[half + reg], alpha.of[2 * reg],
                       alpha.of[2 * reg + 1]);
        if (step % 16 == 15)
            normalise(alpha);
        return entered;
    }

    /// Returns the `beta` that it started from, by input bit and butterfly.
    static HWY_INLINE metrics step_back(const shuffles& tables, const workspace& work,
                                        size_t step, metrics& beta)
    {
        const vword table = cost_table(work, step);
        metrics onward;
        for (int reg = 0; reg < half; ++reg)
            deinterleave(dw, beta.of[2 * reg], beta.of[2 * reg + 1], onward.of[reg],
                         onward.of[half + reg]);
        for (int reg = 0; reg < half; ++reg) {
            const vword even = onward.of[reg];
            const vword odd = onward.of[half + reg];
            const vword straight = hn::TableLookupBytes(table, tables.price[0][reg]);
            const vword crossed = hn::TableLookupBytes(table, tables.price[1][reg]);
            beta.of[reg] = hn::Min(add(even, straight), add(odd, crossed));
            beta.of[half + reg] = hn::Min(add(even, crossed), add(odd, straight));
        }
        if (step % 16 == 0)
            normalise(beta);
        return onward;
    }

    /// The best path through a step with each output word, less the branch's own cost.
    static HWY_INLINE vword through(const shuffles& tables, const metrics& alpha,
                                    const metrics& onward)
    {
        vword least = hn::Zero(dw);
        for (int reg = 0; reg < half; ++reg) {
            const vword low = alpha.of[reg];
            const vword high = alpha.of[half + reg];
            const vword even = onward.of[reg];
            const vword odd = onward.of[half + reg];
            const vword both =
                hn::Min(hn::TableLookupBytes(hn::Min(add(low, even), add(high, odd)),
                                             tables.by_word[0][reg]),
                        hn::TableLookupBytes(hn::Min(add(low, odd), add(high, even)),
                                             tables.by_word[1][reg]));
            least = reg == 0 ? both : hn::Min(least, both);
        }
        return least;
    }

    /// The least sum in each lane of `count` registers.
    static HWY_INLINE vword least_sum(const vword* a, const vword* b, int count)
    {
        vword least = add(a[0], b[0]);
        for (int i = 1; i < count; ++i)
            least = hn::Min(least, add(a[i], b[i]));
        return least;
    }

    template <bool Viterbi>
    HWY_NOINLINE void forward(size_t first, size_t count, uint8_t* survivors)
    {
        price_words(first, count);
        const shuffles tables = d_tables;
        const workspace& work = w;
        metrics alpha;
        copy(d_alpha, alpha);
        for (size_t step = 0; step < count; ++step)
            step_forward(tables, work, step, alpha, Viterbi ? survivors + 8 * step : nullptr);
        copy(alpha, d_alpha);
    }

    template <bool Info>
    HWY_NOINLINE void both_ways(size_t first, size_t count)
    {
        price_words(first, count);
        const shuffles tables = d_tables;
        workspace& work = w;
        metrics alpha, beta;
        copy(d_alpha, alpha);
        copy(d_beta, beta);
        copy(alpha, work.kept[0]);
        // Of an odd count, the middle step is on the forward recursion's side.
        const size_t pairs = count / 2;
        const auto keep_forward = [&](size_t step) HWY_ATTR {
            step_forward(tables, work, step, alpha, nullptr);
            copy(alpha, work.kept[step + 1]);
        };
        const auto keep_back = [&](size_t step) HWY_ATTR {
            copy(step_back(tables, work, step, beta), work.kept[step + 1]);
        };
        const auto finish_back = [&](size_t step) HWY_ATTR {
            if constexpr (Info) // a state's parity is the bit that led to it
                store_folded(least_sum(work.kept[step + 1].of, beta.of, 2 * half),
                             work.input[step]);
            const metrics onward = step_back(tables, work, step, beta);
            store_folded(through(tables, work.kept[step], onward), work.through[step]);
        };
        const auto finish_forward = [&](size_t step) HWY_ATTR {
            const metrics& onward = work.kept[step + 1];
            store_folded(through(tables, alpha, onward), work.through[step]);
            const metrics entered = step_forward(tables, work, step, alpha, nullptr);
            if constexpr (Info) {
                const vword zero = least_sum(entered.of, onward.of, half);
                const vword one = least_sum(entered.of + half, onward.of + half, half);
                store_folded(hn::Min(hn::InterleaveLower(dw, zero, one),
                                     hn::InterleaveUpper(dw, zero, one)),
                             work.input[step]);
            }
        };
        side_by_side(0, pairs, count, keep_forward, keep_back);
        if (count % 2) {
            keep_forward(pairs);
            finish_back(pairs);
        }
        side_by_side(count - pairs, count, count, finish_forward, finish_back);
        copy(beta, d_beta);
        if (d_task.extrinsic)
            write_extrinsic(first, count);
        if constexpr (Info)
            write_info(first, count);
    }

    void write_extrinsic(size_t first, size_t count)
    {
        for (size_t i = 0; i < count; i += lanes) {
            vint part[4];
            vint cost[2];
            hn::LoadInterleaved4(di, w.through[i], part[0], part[1], part[2], part[3]);
            hn::LoadInterleaved2(di, w.cost[i], cost[0], cost[1]);
            // The whole cost of each word. In integers, a bit's own LLR comes off exactly.
            const vint lower = pairwise_min(part[0], part[2]);
            const vint upper = pairwise_min(part[1], part[3]);
            const vint word[4] = {
                low_half(lower) + low_half(cost[0]), high_half(lower) + high_half(cost[0]),
                low_half(upper) + low_half(cost[1]), high_half(upper) + high_half(cost[1])};
            const vint of_first = hn::Min(word[0], word[2]) - hn::Min(word[1], word[3]) -
                                  (low_half(cost[0]) - high_half(cost[0]));
            const vint of_second = hn::Min(word[0], word[1]) - hn::Min(word[2], word[3]) -
                                   (low_half(cost[0]) - low_half(cost[1]));
            hn::StoreInterleaved2(to_llr(of_first), to_llr(of_second), df, w.values + 2 * i);
        }
        std::copy_n(w.values, 2 * count, d_task.extrinsic + 2 * first);
    }

    void write_info(size_t first, size_t count)
    {
        for (size_t i = 0; i < count; i += lanes) {
            vint part[4];
            hn::LoadInterleaved4(di, w.input[i], part[0], part[1], part[2], part[3]);
            const vint least =
                pairwise_min(pairwise_min(part[0], part[1]), pairwise_min(part[2], part[3]));
            store(to_llr(low_half(least) - high_half(least)), w.values + i);
        }
        std::copy_n(w.values, count, d_task.info + first);
    }

    shuffles d_tables;
    metrics d_alpha, d_beta;
    const bcjr_task& d_task;
    workspace& w;
};

} // namespace

/// With `bits`, runs Viterbi instead.
bool fixed_bcjr_64(const bcjr_task& task, uint8_t* bits)
{
    if (!has_paired_butterflies(task.code))
        return false;
    // Not cleared, so that short frames never touch most of it.
    thread_local const std::unique_ptr<workspace> work(new workspace);
    if (bits)
        fixed_recursion(task, *work).viterbi(bits);
    else
        fixed_recursion(task, *work).run();
    return true;
}

#endif
} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(fixed_bcjr_64);

bool fixed_bcjr(const bcjr_task& task)
{
    return TURBOMIMO_DISPATCH(fixed_bcjr_64)(task, nullptr);
}

bool fixed_viterbi(const bcjr_task& task, uint8_t* bits)
{
    return TURBOMIMO_DISPATCH(fixed_bcjr_64)(task, bits);
}

} // namespace gr::turbomimo
#endif
