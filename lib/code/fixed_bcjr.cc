// SPDX-License-Identifier: GPL-3.0-or-later
// simd_bcjr.cc's rate-1/2 recursion on 16-bit costs, which halves the number of registers.
// LLRs are rounded to 1/16 and limited to ±32. Costs saturate, and at that limit the forward
// and backward costs together stay under 65535 if each is normalised every 16 steps.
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
constexpr size_t window = 2048;
constexpr float steps_per_unit = 16;

struct alignas(64) metrics {
    vword of[2 * half];
};

struct alignas(64) workspace {
    metrics alpha[window + 1];
    int32_t cost[window + max_lanes][2];    ///< four 16-bit costs, by output word
    int32_t through[window + max_lanes][4]; ///< by output word, twice over
    int32_t input[window + max_lanes][4];   ///< by input bit, four times over
    float values[2 * (window + max_lanes)];
};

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
        const word_shuffles<uint16_t> bytes(task.code);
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
            [this](size_t first, size_t count) { backward(first, count); });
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

    template <bool Viterbi>
    HWY_NOINLINE void forward(size_t first, size_t count, uint8_t* survivors)
    {
        price_words(first, count);
        const shuffles tables = d_tables;
        workspace& work = w;
        metrics alpha = work.alpha[0] = d_alpha;
        for (size_t step = 0; step < count; ++step) {
            const vword table = cost_table(work, step);
            metrics next;
            for (int reg = 0; reg < half; ++reg) {
                const vword straight = hn::TableLookupBytes(table, tables.price[0][reg]);
                const vword crossed = hn::TableLookupBytes(table, tables.price[1][reg]);
                vword entered[2];
                for (int bit = 0; bit < 2; ++bit) {
                    const vword low = add(alpha.of[reg], bit ? crossed : straight);
                    const vword high = add(alpha.of[half + reg], bit ? straight : crossed);
                    entered[bit] = hn::Min(low, high);
                    if constexpr (Viterbi)
                        hn::StoreMaskBits(dw, entered[bit] == high,
                                          survivors + 8 * step + 4 * bit + reg * width / 8);
                }
                interleave(dw, entered[0], entered[1], next.of[2 * reg], next.of[2 * reg + 1]);
            }
            if (step % 16 == 15)
                normalise(next);
            for (int i = 0; i < 2 * half; ++i) {
                alpha.of[i] = next.of[i];
                if constexpr (!Viterbi)
                    work.alpha[step + 1].of[i] = next.of[i];
            }
        }
        d_alpha = alpha;
    }

    HWY_NOINLINE void backward(size_t first, size_t count)
    {
        const shuffles tables = d_tables;
        const bool with_info = d_task.info != nullptr;
        workspace& work = w;
        metrics beta = d_beta;
        for (size_t step = count; step-- > 0;) {
            if (with_info) {
                vword least = hn::Set(dw, 65535);
                for (int i = 0; i < 2 * half; ++i)
                    least = hn::Min(least, add(work.alpha[step + 1].of[i], beta.of[i]));
                store_folded(least, work.input[step]);
            }
            const vword table = cost_table(work, step);
            vword through = hn::Set(dw, 65535);
            metrics next;
            for (int reg = 0; reg < half; ++reg) {
                const vword even = hn::ConcatEven(dw, beta.of[2 * reg + 1], beta.of[2 * reg]);
                const vword odd = hn::ConcatOdd(dw, beta.of[2 * reg + 1], beta.of[2 * reg]);
                const vword straight = hn::TableLookupBytes(table, tables.price[0][reg]);
                const vword crossed = hn::TableLookupBytes(table, tables.price[1][reg]);
                next.of[reg] = hn::Min(add(even, straight), add(odd, crossed));
                next.of[half + reg] = hn::Min(add(even, crossed), add(odd, straight));
                const vword low = work.alpha[step].of[reg];
                const vword high = work.alpha[step].of[half + reg];
                const vword both =
                    hn::Min(hn::TableLookupBytes(hn::Min(add(low, even), add(high, odd)),
                                                 tables.by_word[0][reg]),
                            hn::TableLookupBytes(hn::Min(add(low, odd), add(high, even)),
                                                 tables.by_word[1][reg]));
                through = reg == 0 ? both : hn::Min(through, both);
            }
            store_folded(through, work.through[step]);
            if (step % 16 == 0)
                normalise(next);
            for (int i = 0; i < 2 * half; ++i)
                beta.of[i] = next.of[i];
        }
        d_beta = beta;
        if (d_task.extrinsic)
            write_extrinsic(first, count);
        if (with_info)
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
    thread_local const auto work = std::make_unique<workspace>();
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
