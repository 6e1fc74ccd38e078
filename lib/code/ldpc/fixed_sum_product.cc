// SPDX-License-Identifier: GPL-3.0-or-later
// sum_product.cc's sweeps in 8 bits, with a layer's checks side by side in the lanes.
//
// A check sends two magnitudes (A-min*: Jones, Vallés, Smith and Villasenor, 2003). Its weakest
// bit gets its own message, and the others get the one that all its bits make together.
//
// Where a lifting is too small to fill the registers, several words are interleaved. That is
// the same graph with lifting and shifts multiplied by their number.
#include "base/bits.h"
#include "code/bcjr.h"
#include "code/ldpc/layered.h"

#include <type_traits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "code/ldpc/fixed_sum_product.cc"
#include <hwy/foreach_target.h>

#include "code/ldpc/bytes_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

/// At this scale, ln(1 + exp(-x)) rounds to 0 just where a byte shuffle's table ends.
constexpr float steps_per_unit = 6;
alignas(16) constexpr uint8_t log_terms[16] = {4, 4, 3, 3, 2, 2, 2, 2, 1, 1, 1, 1, 1, 1, 1, 0};
/// One check can overturn any input but a certainty, and two messages' difference fits a byte.
constexpr int largest_input = 60;
constexpr int largest_message = 63;

HWY_INLINE vsize log_term(vsize x)
{
    const vsize index = hn::Min(x, hn::Set(du8, 15));
#if HWY_TARGET == HWY_SCALAR
    return hn::Set(du8, log_terms[hn::GetLane(index)]);
#else
    return hn::TableLookupBytes(hn::LoadDup128(du8, log_terms), index);
#endif
}

/// The magnitude of the LLR of the sum of two bits.
HWY_INLINE vsize box_plus(vsize a, vsize b)
{
    const vsize least = hn::Min(a, b);
    return hn::SaturatedSub(least + log_term(hn::SaturatedAdd(a, b)),
                            log_term(hn::Max(a, b) - least));
}

/// The same, too low by up to ln 2 where both are small.
HWY_INLINE vsize soft_min(vsize a, vsize b)
{
    const vsize least = hn::Min(a, b);
    return hn::SaturatedSub(least, log_term(hn::Max(a, b) - least));
}

HWY_INLINE uint32_t lane_bits(hn::Mask<decltype(d8)> mask)
{
    uint8_t bytes[8] = {};
    hn::StoreMaskBits(d8, mask, bytes);
    return bytes[0] | bytes[1] << 8 | bytes[2] << 16 | uint32_t{bytes[3]} << 24;
}

/// May write up to a register too much.
HWY_INLINE void copy_over(const int8_t* from, int count, int8_t* to)
{
    for (int i = 0; i < count; i += width)
        hn::StoreU(hn::LoadU(d8, from + i), d8, to + i);
}

/// To ln P(0) / P(1) in steps, so that the sign bit is the bit.
void quantise(const float* llrs, int count, int8_t* levels)
{
    const hn::Rebind<int8_t, float_tag> narrow;
    const auto convert = [&](const float* from, int8_t* to) {
        const vfloat llr = hn::IfThenZeroElse(hn::IsNaN(load(from)), load(from));
        const vfloat limit =
            hn::IfThenElse(hn::Abs(llr) < splat(certain_llr), splat(largest_input), splat(127));
        const vint level = hn::NearestInt(clamp(llr * splat(-steps_per_unit), limit));
        hn::StoreU(hn::DemoteTo(narrow, level), narrow, to);
    };
    int i = 0;
    for (; i + lanes <= count; i += lanes)
        convert(llrs + i, levels + i);
    float last[lanes] = {};
    for (int j = 0; j < lanes; ++j)
        last[j] = i + j < count ? llrs[i + j] : 0;
    convert(last, levels + i);
}

/// Where a block finds its column, as offsets into the rings.
struct block_place {
    int read;  ///< during a sweep
    int write; ///< the ring's start
    int rest;  ///< between sweeps
};

/// What a register of checks has to send.
struct check_state {
    vsize least;
    vbyte to_weakest, to_others; ///< signed by the parity of all the bits
};

struct layer_view {
    int8_t* rings;
    const block_place* place;
    int degree;
    int8_t* messages; ///< from the checks, as they were last sent
    int8_t* found;    ///< like messages: the posteriors as this layer found them
    check_state* checks;
    int ring;
};

/// Calls work(first byte, registers) for up to three registers at a time, whose chains of
/// box_plus can then overlap. It goes backwards, so that whatever the last register writes past
/// a ring is overwritten.
template <class Work>
HWY_INLINE void in_groups(int bytes, Work work)
{
    for (; bytes >= 3 * width && bytes != 4 * width; bytes -= 3 * width)
        work(bytes - 3 * width, std::integral_constant<int, 3>());
    for (; bytes >= 2 * width; bytes -= 2 * width)
        work(bytes - 2 * width, std::integral_constant<int, 2>());
    if (bytes > 0)
        work(0, std::integral_constant<int, 1>());
}

/// Whether checks with three weak bits still matter, for which soft_min is too rough. Only
/// below rate 1/2 can such a word be decoded, but the loop also lives on what short checks say.
bool needs_box_plus(const ldpc_graph& graph)
{
    return 2 * graph.layers > graph.columns ||
           static_cast<int>(graph.blocks.size()) < 6 * graph.layers;
}

/// Works out what the checks have to send.
template <int Group, bool Exact>
HWY_INLINE void gather(layer_view layer, ptrdiff_t at)
{
    const auto from_bit = [&](ptrdiff_t i, int reg) {
        const ptrdiff_t slot = at * layer.degree + (i * Group + reg) * width;
        const vbyte posterior =
            hn::LoadU(d8, layer.rings + at + layer.place[i].read + reg * width);
        hn::Store(posterior, d8, layer.found + slot);
        return hn::SaturatedSub(posterior, hn::Load(d8, layer.messages + slot));
    };
    vbyte parity[Group];
    vsize least[Group];
    vsize others[Group];
    for (int reg = 0; reg < Group; ++reg) {
        const vbyte first = from_bit(0, reg);
        const vbyte second = layer.degree > 1 ? from_bit(1, reg) : hn::Set(d8, 127);
        parity[reg] = hn::Xor(first, second);
        least[reg] = hn::Min(magnitude(first), magnitude(second));
        others[reg] = hn::Max(magnitude(first), magnitude(second));
    }
    for (ptrdiff_t i = 2; i < layer.degree; ++i)
        for (int reg = 0; reg < Group; ++reg) {
            const vbyte llr = from_bit(i, reg);
            const vsize size = magnitude(llr);
            parity[reg] = hn::Xor(parity[reg], llr);
            const vsize stronger = hn::Max(least[reg], size);
            others[reg] =
                Exact ? box_plus(others[reg], stronger) : soft_min(others[reg], stronger);
            least[reg] = hn::Min(least[reg], size);
        }
    for (int reg = 0; reg < Group; ++reg) {
        const auto message = [&](vsize size) {
            return negated_if_negative(
                hn::BitCast(d8, hn::Min(size, hn::Set(du8, largest_message))), parity[reg]);
        };
        layer.checks[at / width + reg] = {least[reg], message(others[reg]),
                                          message(box_plus(others[reg], least[reg]))};
    }
}

/// Sends it. A message changes only by as much as the posterior has room for, so that a
/// posterior is always the input plus the messages. Otherwise strong bits wear away.
template <int Group, bool Turns>
HWY_INLINE void scatter(layer_view layer, ptrdiff_t at)
{
    vsize least[Group];
    vbyte to_weakest[Group];
    vbyte to_others[Group];
    for (int reg = 0; reg < Group; ++reg) {
        const check_state& check = layer.checks[at / width + reg];
        least[reg] = check.least;
        to_weakest[reg] = check.to_weakest;
        to_others[reg] = check.to_others;
    }
    for (ptrdiff_t i = 0; i < layer.degree; ++i) {
        int8_t* const to = layer.rings + at + layer.place[i].write;
        for (int reg = Group - 1; reg >= 0; --reg) {
            const ptrdiff_t slot = at * layer.degree + (i * Group + reg) * width;
            const vbyte before = hn::Load(d8, layer.found + slot);
            const vbyte sent = hn::Load(d8, layer.messages + slot);
            const vbyte llr = hn::SaturatedSub(before, sent);
            const auto weakest = hn::RebindMask(d8, magnitude(llr) == least[reg]);
            const vbyte message = negated_if_negative(
                hn::IfThenElse(weakest, to_weakest[reg], to_others[reg]), llr);
            const vbyte posterior = hn::SaturatedAdd(before, message - sent);
            hn::Store(posterior - before + sent, d8, layer.messages + slot);
            hn::Store(posterior, d8, to + reg * width);
            if constexpr (Turns)
                hn::StoreU(posterior, d8, to + reg * width + layer.ring);
        }
    }
}

struct workspace {
    std::vector<int8_t> rings, messages, layer, input, posterior, one_word;
    std::vector<block_place> places;
    std::vector<uint8_t> checks;
};

/// Each column's posteriors are a ring, written out twice so that any rotation of it can be
/// loaded straight. A ring stays as the last layer to use it had it turned.
class batch_decoder
{
public:
    batch_decoder(const layered_task& task, int batch, workspace& work)
        : d_task(task), d_graph(task.graph), w(work), d_batch(batch),
          d_ring(d_graph.lifting * batch), d_padded((d_ring + width - 1) / width * width),
          d_stride(d_graph.lifting == 1 ? d_padded : 2 * d_padded + width),
          d_rings(aligned(w.rings, size_t{1} * d_stride * (d_graph.columns + 3))),
          d_messages(aligned(w.messages, d_graph.blocks.size() * d_padded)),
          d_layer(aligned(w.layer, size_t{1} * d_graph.largest_degree * d_padded)),
          d_input(aligned(w.input, size_t{1} * d_graph.bits() * batch + 2 * width + lanes)),
          d_posterior(aligned(w.posterior, size_t{1} * d_graph.bits() * batch + 2 * width)),
          d_checks(reinterpret_cast<check_state*>(
              aligned(w.checks, sizeof(check_state) * (d_padded / width))))
    {
        place_blocks();
        read_input();
    }

    void run()
    {
        uint32_t pending = ~uint32_t{0} >> (32 - d_task.words);
        for (int done = 0;; ++done) {
            if (done > 0 || d_task.soft != soft_output::always) {
                const uint32_t failing = failing_words(pending);
                const uint32_t finished = done == d_task.sweeps ? pending : pending & ~failing;
                write_output(finished, failing);
                if ((pending &= ~finished) == 0)
                    return;
            }
            if (done == 0)
                std::fill_n(d_messages, d_graph.blocks.size() * d_padded, 0);
            if (d_graph.lifting == 1)
                sweep<false, true>();
            else if (needs_box_plus(d_graph))
                sweep<true, true>();
            else
                sweep<true, false>();
            if (done % 16 == 15)
                d_task.poll();
        }
    }

private:
    void place_blocks()
    {
        w.places.resize(d_graph.blocks.size());
        std::transform(d_graph.blocks.begin(), d_graph.blocks.end(), w.places.begin(),
                       [stride = d_stride, batch = d_batch](const ldpc_graph::block& b) {
                           const int ring = b.column * stride;
                           return block_place{ring + b.from_previous * batch, ring,
                                              ring + b.from_last * batch};
                       });
    }

    void read_input()
    {
        const int bits = d_graph.bits();
        const size_t batch = d_batch;
        if (batch == 1)
            quantise(d_task.llrs, bits, d_input);
        for (size_t word = 0; batch > 1 && word < d_task.words; ++word) {
            int8_t* const own = aligned(w.one_word, bits + lanes);
            int8_t* const to = d_input + word;
            quantise(d_task.llrs + word * bits, bits, own);
            for (int i = 0; i < bits; ++i)
                to[i * batch] = own[i];
        }
        const int ring = d_ring;
        for (int column = 0; column < d_graph.columns; ++column) {
            const int8_t* from = d_input + column * ring;
            int8_t* to = d_rings + column * d_stride;
            const int turn = d_graph.last_shift[column] * d_batch;
            copy_over(from + turn, ring - turn, to);
            if (d_graph.lifting == 1)
                continue;
            copy_over(from, ring, to + ring - turn);
            copy_over(from, turn, to + 2 * ring - turn);
        }
    }

    template <bool Turns, bool Exact>
    HWY_NOINLINE void sweep()
    {
        // Locals, since a store of bytes could change any member as far as the compiler knows.
        int8_t* const rings = d_rings;
        int8_t* const found = d_layer;
        check_state* const checks = d_checks;
        const block_place* const places = w.places.data();
        const int* const starts = d_graph.layer_start.data();
        const int ring = d_ring;
        const int padded = d_padded;
        int8_t* messages = d_messages;
        for (int layer = 0, layers = d_graph.layers; layer < layers; ++layer) {
            const block_place* const place = places + starts[layer];
            const int degree = starts[layer + 1] - starts[layer];
            if (degree == 0)
                continue;
            const layer_view view{rings, place, degree, messages, found, checks, ring};
            in_groups(padded, [&](int at, auto group) { gather<group, Exact>(view, at); });
            in_groups(padded, [&](int at, auto group) { scatter<group, Turns>(view, at); });
            messages += padded * degree;
        }
    }

    /// The words in whose lanes `test(at)` finds anything, over the registers of a ring.
    template <class Test>
    HWY_INLINE uint32_t words_where(Test test) const
    {
        int at = d_padded - width;
        uint32_t found = lane_bits(test(at)) & ~uint32_t{0} >> (32 - (d_ring - at));
        while ((at -= width) >= 0)
            found |= lane_bits(test(at));
        for (int half = width / 2; half >= d_batch; half /= 2)
            found |= found >> half;
        return found;
    }

    uint32_t failing_words(uint32_t pending) const
    {
        uint32_t passing = pending;
        const block_place* const places = w.places.data();
        for (int layer = 0; passing && layer < d_graph.layers; ++layer)
            passing &= ~words_where([&](int at) {
                vbyte parity = hn::Zero(d8);
                for (int b = d_graph.layer_start[layer]; b < d_graph.layer_start[layer + 1];
                     ++b)
                    parity = hn::Xor(parity, hn::LoadU(d8, d_rings + places[b].rest + at));
                return parity < hn::Zero(d8);
            });
        for (int column = 0; passing && column < d_graph.columns; ++column)
            passing &= ~words_where([&](int at) {
                return hn::Load(d8, d_rings + column * d_stride + at) == hn::Zero(d8);
            });
        return pending & ~passing;
    }

    void write_output(uint32_t words, uint32_t failing)
    {
        for (int column = 0; words && column < d_graph.columns; ++column) {
            const int turn = d_graph.last_shift[column] * d_batch;
            const int back = turn > 0 ? d_ring - turn : 0;
            copy_over(d_rings + column * d_stride + back, d_ring,
                      d_posterior + column * d_ring);
        }
        for (; words; words &= words - 1) {
            const int word = lowest_bit(words);
            d_task.ok[word] = !(failing >> word & 1U);
            if (d_batch == 1)
                write_word(word, std::integral_constant<int, 1>());
            else
                write_word(word, d_batch);
        }
    }

    template <class Stride>
    HWY_INLINE void write_word(int word, Stride stride) const
    {
        const int count = d_graph.bits();
        const int8_t* HWY_RESTRICT posterior = d_posterior + word;
        const int8_t* HWY_RESTRICT input = d_input + word;
        uint8_t* HWY_RESTRICT bits = d_task.bits + word * count;
        for (int i = 0; i < count; ++i)
            bits[i] = posterior[i * stride] < 0;
        if (d_task.soft == soft_output::never ||
            (d_task.soft == soft_output::on_failure && d_task.ok[word]))
            return;
        float* HWY_RESTRICT extrinsic = d_task.extrinsic + word * count;
        for (int i = 0; i < count; ++i)
            extrinsic[i] = (input[i * stride] - posterior[i * stride]) * (1 / steps_per_unit);
        if (!d_task.posterior)
            return;
        // The input was limited and rounded, so the plain sum can disagree with the decision.
        const float* HWY_RESTRICT llrs = d_task.llrs + word * count;
        float* HWY_RESTRICT sums = d_task.posterior + word * count;
        for (int i = 0; i < d_task.posterior_bits; ++i) {
            const float own = posterior[i * stride] * (-1 / steps_per_unit);
            const float sum = llrs[i] + extrinsic[i];
            sums[i] = sum * own > 0 ? std::min(std::max(sum, -certain_llr), certain_llr) : own;
        }
    }

    const layered_task& d_task;
    const ldpc_graph& d_graph;
    workspace& w;
    int d_batch;  ///< words interleaved: a power of two, so that a lane keeps to one word
    int d_ring;   ///< bytes in a column
    int d_padded; ///< the same, in whole registers
    int d_stride; ///< from ring to ring
    int8_t* d_rings;
    int8_t* d_messages;
    int8_t* d_layer;
    int8_t* d_input; ///< in the bits' order, as is the next
    int8_t* d_posterior;
    check_state* d_checks;
};

} // namespace

/// The fewest words that fill three quarters of their registers.
size_t batch_for(int lifting)
{
    int batch = 1;
    while (4 * lifting * batch < 3 * ((lifting * batch + width - 1) / width * width))
        batch *= 2;
    return batch;
}

void decode_batch(const layered_task& task)
{
    thread_local workspace work;
    size_t batch = 1;
    while (batch < task.words)
        batch *= 2;
    batch_decoder(task, static_cast<int>(batch), work).run();
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(batch_for);
HWY_EXPORT(decode_batch);

size_t fixed_batch(const ldpc_graph& graph)
{
    return TURBOMIMO_DISPATCH(batch_for)(graph.lifting);
}

void fixed_sum_product(const layered_task& task)
{
    // Another thread may have chosen a narrower instruction set since the batch was made.
    const size_t set = dispatch_index();
    const size_t most = HWY_DISPATCH_TABLE(batch_for)[set](task.graph.lifting);
    for (size_t word = 0; word < task.words; word += most) {
        const size_t at = word * task.graph.bits();
        HWY_DISPATCH_TABLE(decode_batch)
        [set]({task.graph, task.llrs + at, std::min(most, task.words - word), task.sweeps,
               task.soft, task.extrinsic + at, task.bits + at, task.ok + word, task.poll,
               task.posterior ? task.posterior + at : nullptr, task.posterior_bits});
    }
}

} // namespace gr::turbomimo
#endif
