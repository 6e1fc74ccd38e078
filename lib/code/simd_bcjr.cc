// SPDX-License-Identifier: GPL-3.0-or-later
// Max-log BCJR and Viterbi for 64 states, with the metrics of a step in registers. Costs and
// branches are as in generic_bcjr.cc. Butterfly j leads from states j and j + 32 to states 2j
// and 2j + 1, and each lane holds one butterfly.
#include "code/bcjr.h"

#include <array>
#include <memory>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "code/simd_bcjr.cc"
#include <hwy/foreach_target.h>

#include "code/butterfly_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

#if HWY_TARGET == HWY_SCALAR

bool bcjr_64(const bcjr_task&) { return false; }
bool viterbi_64(const bcjr_task&, uint8_t*) { return false; }

#else
namespace
{

constexpr int states = 64;
constexpr int registers = states / lanes;
constexpr int half = registers / 2;
constexpr size_t window = 1056; ///< a multiple of every `period`
constexpr hn::FixedTag<float, 4> d4;

struct alignas(64) metrics {
    float of[states];
};

/// Scratch memory for one window.
struct alignas(64) workspace {
    metrics alpha[window + 1];
    float cost[window + max_lanes][4];     ///< by output word
    float through[window + max_lanes][4];  ///< by output word, less the branch's own cost
    float input[window + max_lanes][4];    ///< by input bit, twice over
    float bit_cost[4][window + max_lanes]; ///< by output and value
    float result[window + max_lanes];
};

workspace& scratch()
{
    thread_local const auto work = std::make_unique<workspace>();
    return *work;
}

/// The four branches of a register of butterflies, as [oldest bit][input bit].
struct branches {
    vfloat cost[2][2];
};

/// Rearranges the bytes within each 128 bits.
HWY_INLINE vfloat shuffle(vfloat value, const int32_t* bytes)
{
    return hn::BitCast(df, hn::TableLookupBytes(hn::BitCast(di, value), hn::Load(di, bytes)));
}

HWY_INLINE void normalise(vfloat* metric)
{
    vfloat least = metric[0];
    for (int i = 1; i < registers; ++i)
        least = lesser(least, metric[i]);
    least = hn::MinOfLanes(df, least);
    for (int i = 0; i < registers; ++i)
        metric[i] -= least;
}

HWY_INLINE vfloat finite(vfloat llr)
{
    return clamp(hn::IfThenZeroElse(hn::IsNaN(llr), llr), splat(certain_llr));
}

/// State s is in lane s % lanes of register s / lanes. Another order may go through `period`
/// phases, step by step.
struct plain_order {
    static constexpr int period = 1;

    /// From the states that a register of butterflies enters with each input bit, to the next
    /// step's order.
    static HWY_INLINE void merge(int /*phase*/, const vfloat* by_bit, vfloat* next)
    {
        interleave(df, by_bit[0], by_bit[1], next[0], next[1]);
    }

    static HWY_INLINE void split(int /*phase*/, const vfloat* next, vfloat& even, vfloat& odd)
    {
        deinterleave(df, next[0], next[1], even, odd);
    }

    /// From the next step's order to one in which a lane's parity is the input bit.
    static HWY_INLINE vfloat by_input(int /*phase*/, vfloat next) { return next; }
};

/// A code with paired butterflies. With `Twins`, registers that have the same words share their
/// shuffles.
template <bool Twins>
class rate_half : public plain_order
{
public:
    rate_half(const bcjr_task& task, workspace& work)
        : d_bytes(tables_for<word_shuffles<int32_t>>(task.code)), d_task(task), w(work)
    {
    }

    void start_window(size_t first, size_t count)
    {
        const float* llrs = d_task.llrs + 2 * first;
        size_t i = 0;
        for (; i + lanes <= count; i += lanes)
            price_words(llrs + 2 * i, i);
        float last[2 * lanes] = {};
        std::copy(llrs + 2 * i, llrs + 2 * count, last);
        price_words(last, i);
    }

    HWY_INLINE branches price(size_t step, int /*phase*/, int reg) const
    {
        reg &= ~twin;
        const vfloat table = hn::LoadDup128(df, w.cost[step]);
        const vfloat straight = shuffle(table, d_bytes.price[0] + reg * lanes);
        const vfloat crossed = shuffle(table, d_bytes.price[1] + reg * lanes);
        return {{{straight, crossed}, {crossed, straight}}};
    }

    HWY_INLINE void observe(size_t step, int /*phase*/, const vfloat* alpha, const vfloat* even,
                            const vfloat* odd)
    {
        vfloat least = hn::Zero(df);
        HWY_UNROLL(8)
        for (int reg = 0; reg < half; ++reg) {
            if (reg & twin)
                continue;
            const auto through = [&](const vfloat* from_low, const vfloat* from_high) HWY_ATTR {
                const auto in = [&](int r) HWY_ATTR {
                    return lesser(alpha[r] + from_low[r], alpha[half + r] + from_high[r]);
                };
                return twin ? lesser(in(reg), in(reg + twin)) : in(reg);
            };
            const vfloat straight = through(even, odd);
            const vfloat crossed = through(odd, even);
            const vfloat both = lesser(shuffle(straight, d_bytes.by_word[0] + reg * lanes),
                                       shuffle(crossed, d_bytes.by_word[1] + reg * lanes));
            least = reg == 0 ? both : lesser(least, both);
        }
        hn::Store(fold(df, least), d4, w.through[step]);
    }

    void finish_window(size_t first, size_t count)
    {
        float* extrinsic = d_task.extrinsic + 2 * first;
        size_t i = 0;
        for (; i + lanes <= count; i += lanes)
            write_extrinsic(i, extrinsic + 2 * i);
        float last[2 * lanes];
        write_extrinsic(i, last);
        std::copy_n(last, 2 * (count - i), extrinsic + 2 * i);
    }

private:
    /// From a register to its twin, or 0.
    static constexpr int twin = Twins ? 8 / lanes : 0;

    /// This and the next take a register of steps.
    HWY_INLINE void price_words(const float* llrs, size_t step) const
    {
        vfloat llr[2];
        deinterleave(df, finite(load(llrs)), finite(load(llrs + lanes)), llr[0], llr[1]);
        vfloat cost[4];
        for (int output = 0; output < 2; ++output) { // never -0
            cost[2 * output] = hn::Abs(hn::Max(hn::Zero(df), llr[output]));
            cost[2 * output + 1] = hn::Abs(cost[2 * output] - llr[output]);
        }
        for (int i = 0; i < 4; ++i)
            store(cost[i], w.bit_cost[i] + step);
        const auto [a0, a1, b0, b1] = cost;
        hn::StoreInterleaved4(a0 + b0, a1 + b0, a0 + b1, a1 + b1, df, w.cost[step]);
    }

    HWY_INLINE void write_extrinsic(size_t step, float* extrinsic) const
    {
        vfloat word[4];
        hn::LoadInterleaved4(df, w.through[step], word[0], word[1], word[2], word[3]);
        const vfloat a0 = load(w.bit_cost[0] + step), a1 = load(w.bit_cost[1] + step);
        const vfloat b0 = load(w.bit_cost[2] + step), b1 = load(w.bit_cost[3] + step);
        const vfloat of_a =
            lesser(word[0] + b0, word[2] + b1) - lesser(word[1] + b0, word[3] + b1);
        const vfloat of_b =
            lesser(word[0] + a0, word[1] + a1) - lesser(word[2] + a0, word[3] + a1);
        hn::StoreInterleaved2(clamp(of_a, splat(certain_llr)), clamp(of_b, splat(certain_llr)),
                              df, extrinsic);
    }

    word_shuffles<int32_t> d_bytes;
    const bcjr_task& d_task;

protected:
    workspace& w;
};

#if HWY_TARGET == HWY_AVX2
/// Twin butterflies in an order that takes one shuffle a register, where the plain one takes
/// two. The input bit takes the place of whichever of a lane's three bits is the oldest.
class rotating : public rate_half<true>
{
public:
    static constexpr int period = 3;

    rotating(const bcjr_task& task, workspace& work)
        : rate_half(task, work), d_tables(tables_for<tables>(task.code))
    {
    }

    static HWY_INLINE void merge(int phase, const vfloat* by_bit, vfloat* next)
    {
        next[0] = phase == 0 ? hn::ConcatLowerLower(df, by_bit[1], by_bit[0])
                             : hn::InterleaveLower(df, by_bit[0], by_bit[1]);
        next[1] = phase == 0 ? hn::ConcatUpperUpper(df, by_bit[1], by_bit[0])
                             : hn::InterleaveUpper(df, by_bit[0], by_bit[1]);
    }

    static HWY_INLINE void split(int phase, const vfloat* next, vfloat& even, vfloat& odd)
    {
        even = phase == 0 ? hn::ConcatLowerLower(df, next[1], next[0])
                          : vfloat{_mm256_shuffle_ps(next[0].raw, next[1].raw, 0x88)};
        odd = phase == 0 ? hn::ConcatUpperUpper(df, next[1], next[0])
                         : vfloat{_mm256_shuffle_ps(next[0].raw, next[1].raw, 0xDD)};
    }

    static HWY_INLINE vfloat by_input(int phase, vfloat next)
    {
        static constexpr int32_t halves_in_turn[lanes] = {0, 4, 1, 5, 2, 6, 3, 7};
        return phase == 0 ? permute(next, halves_in_turn) : next;
    }

    HWY_INLINE branches price(size_t step, int phase, int reg) const
    {
        const vfloat table = hn::LoadDup128(df, w.cost[step]);
        const vfloat straight = shuffle(table, d_tables.price[phase][reg & 2]);
        const vfloat crossed = shuffle(table, d_tables.price[phase][reg | 1]);
        return {{{straight, crossed}, {crossed, straight}}};
    }

    HWY_INLINE void observe(size_t step, int phase, const vfloat* alpha, const vfloat* even,
                            const vfloat* odd)
    {
        const vfloat one = splat(1); // lets the multipliers share the additions
        const auto of_kind = [&](int kind) HWY_ATTR {
            const auto in = [&](int reg) HWY_ATTR {
                return lesser(hn::MulAdd((kind % 2 ? odd : even)[reg], one, alpha[reg]),
                              hn::MulAdd((kind % 2 ? even : odd)[reg], one, alpha[half + reg]));
            };
            return permute(lesser(in(kind & 2), in(kind | 1)), d_tables.by_word[phase][kind]);
        };
        const vfloat least =
            lesser(lesser(of_kind(0), of_kind(1)), lesser(of_kind(2), of_kind(3)));
        hn::Store(fold(df, least), d4, w.through[step]);
    }

private:
    static HWY_INLINE vfloat permute(vfloat value, const int32_t* from)
    {
        return hn::TableLookupLanes(value, hn::IndicesFromVec(df, hn::LoadU(di, from)));
    }

    /// By phase and kind of branch, which is twice the pair of registers, plus 1 if crossed.
    struct tables {
        explicit tables(const conv_code& code)
        {
            static constexpr int state_in[period][lanes] = {
                {0, 1, 2, 3, 4, 5, 6, 7}, {0, 2, 4, 6, 1, 3, 5, 7}, {0, 1, 4, 5, 2, 3, 6, 7}};
            for (int phase = 0; phase < period; ++phase)
                for (int kind = 0; kind < 4; ++kind)
                    for (int lane = 0; lane < lanes; ++lane) {
                        const int state = kind / 2 * 16 + state_in[phase][lane];
                        const int word = code.output(2 * state + kind % 2);
                        price[phase][kind][lane] = 0x03020100 + 0x04040404 * word;
                        by_word[phase][kind][(state & 4) + word] = lane;
                    }
        }

        alignas(32) int32_t price[period][4][lanes];
        alignas(32) int32_t by_word[period][4][lanes];
    };

    const tables& d_tables;
};
#endif

/// Any other code of 64 states.
class any_rate : public plain_order
{
public:
    any_rate(const bcjr_task& task, workspace&) : d_task(task), d_outputs(task.code.outputs())
    {
        for (int history = 0; history < 2 * states; ++history)
            d_word[history / states][history & 1][history % states / 2] =
                static_cast<int32_t>(task.code.output(history));
    }

    void start_window(size_t first, size_t) { d_first = first; }
    void finish_window(size_t, size_t) {}

    HWY_INLINE branches price(size_t step, int /*phase*/, int reg, int except = -1) const
    {
        branches out{{{hn::Zero(df), hn::Zero(df)}, {hn::Zero(df), hn::Zero(df)}}};
        for (int i = 0; i < d_outputs; ++i) {
            const float llr =
                i == except ? 0 : finite_llr(d_task.llrs[(d_first + step) * d_outputs + i]);
            const vfloat if_zero = splat(std::max(0.0F, llr));
            const vfloat if_one = splat(std::max(0.0F, -llr));
            for (int oldest = 0; oldest < 2; ++oldest)
                for (int bit = 0; bit < 2; ++bit)
                    out.cost[oldest][bit] +=
                        hn::IfThenElse(sends_one(oldest, bit, reg, i), if_one, if_zero);
        }
        return out;
    }

    HWY_INLINE void observe(size_t step, int /*phase*/, const vfloat* alpha, const vfloat* even,
                            const vfloat* odd)
    {
        const vfloat never = splat(4 * unreachable);
        for (int i = 0; i < d_outputs; ++i) {
            vfloat zero = never;
            vfloat one = never;
            for (int reg = 0; reg < half; ++reg) {
                const branches others = price(step, 0, reg, i);
                for (int oldest = 0; oldest < 2; ++oldest)
                    for (int bit = 0; bit < 2; ++bit) {
                        const vfloat total = alpha[oldest * half + reg] +
                                             others.cost[oldest][bit] + (bit ? odd : even)[reg];
                        const vmask is_one = sends_one(oldest, bit, reg, i);
                        zero = lesser(zero, hn::IfThenElse(is_one, never, total));
                        one = lesser(one, hn::IfThenElse(is_one, total, never));
                    }
            }
            d_task.extrinsic[(d_first + step) * d_outputs + i] =
                finite_llr(hn::GetLane(hn::MinOfLanes(df, zero) - hn::MinOfLanes(df, one)));
        }
    }

private:
    HWY_INLINE vmask sends_one(int oldest, int bit, int reg, int output) const
    {
        return has_bit(hn::Load(di, d_word[oldest][bit] + reg * lanes),
                       hn::Set(di, 1 << output));
    }

    alignas(64) int32_t d_word[2][2][states / 2];
    const bcjr_task& d_task;
    int d_outputs;
    size_t d_first = 0;
};

/// This and the next are unrolled, or GCC makes them a memcpy and keeps the metrics in memory.
HWY_INLINE void read(const metrics& from, vfloat* to)
{
    HWY_UNROLL(16)
    for (int i = 0; i < registers; ++i)
        to[i] = hn::Load(df, from.of + i * lanes);
}

HWY_INLINE void write(const vfloat* from, metrics& to)
{
    HWY_UNROLL(16)
    for (int i = 0; i < registers; ++i)
        hn::Store(from[i], df, to.of + i * lanes);
}

metrics starting_metrics(float others)
{
    metrics out;
    std::fill_n(out.of, states, others);
    out.of[0] = 0;
    return out;
}

/// Takes one step forward, and records its `survivors` if given.
template <class Code>
HWY_INLINE void advance(const Code& code, size_t step, int phase, vfloat* alpha,
                        uint8_t* survivors)
{
    vfloat next[registers];
    for (int reg = 0; reg < half; ++reg) {
        const branches branch = code.price(step, phase, reg);
        vfloat entered[2];
        for (int bit = 0; bit < 2; ++bit) {
            const vfloat low = alpha[reg] + branch.cost[0][bit];
            const vfloat high = alpha[half + reg] + branch.cost[1][bit];
            entered[bit] = lesser(low, high);
            if (!survivors)
                continue;
            uint8_t* place = survivors + 4 * bit + reg * lanes / 8;
            if (lanes == 4 && reg % 2) {
                uint8_t nibble[8];
                hn::StoreMaskBits(df, high < low, nibble);
                *place |= nibble[0] << 4;
            } else {
                hn::StoreMaskBits(df, high < low, place);
            }
        }
        Code::merge(phase, entered, next + 2 * reg);
    }
    HWY_UNROLL(16)
    for (int i = 0; i < registers; ++i)
        alpha[i] = next[i];
    if (HWY_UNLIKELY(step % 32 == 31))
        normalise(alpha);
}

template <class Code>
HWY_NOINLINE void run_forward(const Code& given, size_t count, metrics& state, workspace& work)
{
    const Code code = given; // no store can alias a copy, so its tables stay in registers
    vfloat alpha[registers];
    read(state, alpha);
    write(alpha, work.alpha[0]);
    const auto step_forward = [&](size_t step, int phase) HWY_ATTR {
        advance(code, step, phase, alpha, nullptr);
        write(alpha, work.alpha[step + 1]);
    };
    const size_t whole = count - count % Code::period;
    for (size_t step = 0; step < whole; step += Code::period) {
        HWY_UNROLL(3)
        for (int phase = 0; phase < Code::period; ++phase)
            step_forward(step + phase, phase);
    }
    for (size_t step = whole; step < count; ++step)
        step_forward(step, step - whole);
    write(alpha, state);
}

template <bool Extrinsic, bool Info, class Code>
HWY_NOINLINE void run_backward(const Code& given, size_t count, metrics& state, workspace& work)
{
    Code code = given;
    vfloat beta[registers];
    read(state, beta);
    const auto step_back = [&](size_t step, int phase) HWY_ATTR {
        vfloat alpha[registers];
        if constexpr (Info) {
            read(work.alpha[step + 1], alpha);
            vfloat least = alpha[0] + beta[0]; // a state's parity is the bit that led to it
            for (int i = 1; i < registers; ++i)
                least = lesser(least, alpha[i] + beta[i]);
            hn::Store(fold(df, Code::by_input(phase, least)), d4, work.input[step]);
        }
        vfloat even[half];
        vfloat odd[half];
        for (int reg = 0; reg < half; ++reg)
            Code::split(phase, beta + 2 * reg, even[reg], odd[reg]);
        if constexpr (Extrinsic) {
            read(work.alpha[step], alpha);
            code.observe(step, phase, alpha, even, odd);
        }
        for (int reg = 0; reg < half; ++reg) {
            const branches branch = code.price(step, phase, reg);
            for (int oldest = 0; oldest < 2; ++oldest)
                beta[oldest * half + reg] = lesser(even[reg] + branch.cost[oldest][0],
                                                   odd[reg] + branch.cost[oldest][1]);
        }
        if (HWY_UNLIKELY(step % 32 == 0))
            normalise(beta);
    };
    const size_t whole = count - count % Code::period;
    for (size_t step = count; step-- > whole;)
        step_back(step, step - whole);
    for (size_t step = whole; step > 0; step -= Code::period) {
        HWY_UNROLL(3)
        for (int phase = Code::period - 1; phase >= 0; --phase)
            step_back(step - Code::period + phase, phase);
    }
    write(beta, state);
}

void write_info(workspace& work, size_t count, float* info)
{
    for (size_t i = 0; i < count; i += lanes) {
        vfloat cost[4];
        hn::LoadInterleaved4(df, work.input[i], cost[0], cost[1], cost[2], cost[3]);
        store(clamp(lesser(cost[0], cost[2]) - lesser(cost[1], cost[3]), splat(certain_llr)),
              work.result + i);
    }
    std::copy_n(work.result, count, info);
}

template <class Code>
struct recursion {
    explicit recursion(const bcjr_task& given)
        : task(given), work(scratch()), code(given, work), alpha(starting_metrics(unreachable)),
          beta(starting_metrics(given.terminated ? unreachable : 0))
    {
    }

    void forward(size_t first, size_t count)
    {
        code.start_window(first, count);
        run_forward(code, count, alpha, work);
    }

    void backward(size_t first, size_t count)
    {
        if (!task.info)
            run_backward<true, false>(code, count, beta, work);
        else if (!task.extrinsic)
            run_backward<false, true>(code, count, beta, work);
        else
            run_backward<true, true>(code, count, beta, work);
        if (task.extrinsic)
            code.finish_window(first, count);
        if (task.info)
            write_info(work, count, task.info + first);
    }

    void bcjr()
    {
        in_windows(
            task, window, alpha, [this](size_t first, size_t count) { forward(first, count); },
            [this](size_t first, size_t count) {
                forward(first, count);
                backward(first, count);
            });
    }

    void viterbi(uint8_t* bits)
    {
        uint8_t* const survivors = survivor_memory(task.steps);
        const size_t steps = task.steps;
        for (size_t first = 0; first < steps; first += window) {
            const size_t count = std::min(window, steps - first);
            code.start_window(first, count);
            vfloat metric[registers];
            read(alpha, metric);
            for (size_t step = 0; step < count; ++step)
                advance(code, step, 0, metric, survivors + 8 * (first + step));
            write(metric, alpha);
        }
        const auto best = std::min_element(alpha.of, alpha.of + states) - alpha.of;
        trace_back(survivors, steps, task.terminated ? 0 : best, bits);
    }

    const bcjr_task& task;
    workspace& work;
    Code code;
    metrics alpha, beta;
};

/// Calls work(the fastest recursion that suits the code).
template <class Work>
bool with_recursion(const bcjr_task& task, Work work)
{
    if (!has_paired_butterflies(task.code))
        work(recursion<any_rate>(task));
    else if (has_twin_butterflies(task.code))
        work(recursion<rate_half<(lanes < 16)>>(task));
    else
        work(recursion<rate_half<false>>(task));
    return true;
}

} // namespace

bool bcjr_64(const bcjr_task& task)
{
#if HWY_TARGET == HWY_AVX2
    if (has_paired_butterflies(task.code) && has_twin_butterflies(task.code)) {
        recursion<rotating>(task).bcjr();
        return true;
    }
#endif
    return with_recursion(task, [](auto&& chosen) HWY_ATTR { chosen.bcjr(); });
}

bool viterbi_64(const bcjr_task& task, uint8_t* bits)
{
    return with_recursion(task, [bits](auto&& chosen) HWY_ATTR { chosen.viterbi(bits); });
}

#endif
} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(bcjr_64);
HWY_EXPORT(viterbi_64);

bool simd_bcjr(const bcjr_task& task)
{
    return task.code.states() == 64 && TURBOMIMO_DISPATCH(bcjr_64)(task);
}

bool simd_viterbi(const bcjr_task& task, uint8_t* bits)
{
    return task.code.states() == 64 && TURBOMIMO_DISPATCH(viterbi_64)(task, bits);
}

} // namespace gr::turbomimo
#endif
