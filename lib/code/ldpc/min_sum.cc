// SPDX-License-Identifier: GPL-3.0-or-later
// Layered offset min-sum in 8 bits, which passes over any layer whose checks all hold. Inside,
// a level is of ln P(0) / P(1), so that the sign bit is the bit.
#include "code/ldpc/min_sum.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "code/ldpc/min_sum.cc"
#include <hwy/foreach_target.h>

#include "code/ldpc/bytes_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{
namespace
{

constexpr int offset = levels_per_unit / 2;
constexpr int largest_message = 48;

/// A column's posteriors, repeated so that any rotation of them can be loaded straight.
struct ring {
    int8_t* now;
    int8_t* spare; ///< takes the next update, since that turns the ring
    int turn;      ///< the bit that comes first
};

struct workspace {
    std::vector<int8_t> posteriors, messages, copy;
    std::vector<ring> rings;
    std::vector<const int8_t*> sources;
    std::vector<uint8_t> has_sent;
};

/// Works on `Group` registers of checks at a time. Lanes past the lifting repeat the first.
template <int Group>
class word_search
{
public:
    word_search(const ldpc_graph& graph, workspace& work)
        : d_graph(graph), d_lifting(graph.lifting),
          d_padded((d_lifting + width - 1) / width * width), w(work)
    {
        // The messages start with a layer of zeros, for the checks that have sent none.
        const size_t zeros = size_t{1} * graph.largest_degree * d_padded;
        d_no_messages = aligned(w.messages, zeros + graph.blocks.size() * d_padded);
        d_messages = std::fill_n(d_no_messages, zeros, 0);
        w.has_sent.assign(graph.layers, 0);
        w.sources.resize(graph.largest_degree);
        w.rings.resize(graph.columns);
    }

    void read(const int8_t* levels)
    {
        int8_t* from = aligned(w.copy, d_graph.bits() + width);
        std::copy_n(levels, d_graph.bits(), from);
        const int lifting = d_lifting;
        const int padded = d_padded;
        const int stride = 3 * padded;
        int8_t* to = aligned(w.posteriors, size_t{2} * stride * d_graph.columns);
        for (ring& column : w.rings) {
            column = {to, to + stride, 0};
            for (int start = 0; start < lifting + padded; start += lifting)
                for (int at = 0; at < lifting && start + at < lifting + padded; at += width)
                    hn::StoreU(hn::Zero(d8) - hn::LoadU(d8, from + at), d8, to + start + at);
            from += lifting;
            to += 2 * stride;
        }
    }

    bool run(int sweeps)
    {
        const int layers = d_graph.layers;
        int holding = 0; // layers in a row
        int forced = 0;  // layers to update although they hold
        for (int sweep = 0; sweep <= sweeps; ++sweep)
            for (int layer = 0; layer < layers; ++layer) {
                if (find_bits_and_check(layer) && forced == 0) {
                    if (++holding < layers)
                        continue;
                    if (few_erasures())
                        return true;
                    forced = layers;
                }
                if (sweep == sweeps)
                    return false;
                update(layer);
                holding = 0;
                forced -= forced > 0;
            }
        return false;
    }

    void write(uint8_t* bits, int wanted)
    {
        const int lifting = d_lifting;
        int8_t* const signs = aligned(w.copy, d_graph.bits() + width);
        const ring* column = w.rings.data();
        for (int first = 0; first < wanted; first += lifting, ++column) {
            const int8_t* from = column->now + (column->turn > 0 ? lifting - column->turn : 0);
            for (int at = 0; at < lifting; at += width)
                hn::StoreU(
                    hn::IfThenElseZero(hn::LoadU(d8, from + at) < hn::Zero(d8), hn::Set(d8, 1)),
                    d8, signs + first + at);
        }
        std::copy_n(reinterpret_cast<const uint8_t*>(signs), wanted, bits);
    }

private:
    int degree(int layer) const
    {
        return d_graph.layer_start[layer + 1] - d_graph.layer_start[layer];
    }

    HWY_INLINE bool find_bits_and_check(int layer)
    {
        const ldpc_graph::block* blocks = d_graph.blocks.data() + d_graph.layer_start[layer];
        const ring* rings = w.rings.data();
        const int8_t** sources = w.sources.data();
        const int count = degree(layer);
        vbyte odd = hn::Zero(d8);
        for (int at = 0; at < d_padded; at += Group * width) {
            vbyte parity[Group];
            std::fill_n(parity, Group, hn::Zero(d8));
            for (int i = 0; i < count; ++i) {
                const ring& column = rings[blocks[i].column];
                const int ahead = blocks[i].shift - column.turn;
                sources[i] = column.now + ahead + (d_lifting & -int{ahead < 0});
                for (int reg = 0; reg < Group; ++reg)
                    parity[reg] =
                        hn::Xor(parity[reg], hn::LoadU(d8, sources[i] + at + reg * width));
            }
            for (int reg = 0; reg < Group; ++reg)
                odd = hn::Or(odd, parity[reg]);
        }
        return hn::AllFalse(d8, odd < hn::Zero(d8));
    }

    /// A level of 0 counts as a zero bit, so a word that says nothing satisfies every check.
    bool few_erasures() const
    {
        const auto in_last = hn::FirstN(d8, d_lifting + width - d_padded);
        size_t count = 0;
        for (const ring& column : w.rings) {
            const auto erased = [&](int at) HWY_ATTR {
                return hn::Load(d8, column.now + at) == hn::Zero(d8);
            };
            for (int at = 0; at < d_padded - width; at += width)
                count += hn::CountTrue(d8, erased(at));
            count += hn::CountTrue(d8, hn::And(erased(d_padded - width), in_last));
        }
        return 8 * count <= static_cast<size_t>(d_lifting);
    }

    HWY_INLINE void update(int layer)
    {
        // Locals, since a store of bytes could change any member as far as the compiler knows.
        const ldpc_graph::block* blocks = d_graph.blocks.data() + d_graph.layer_start[layer];
        ring* const rings = w.rings.data();
        const int8_t* const* sources = w.sources.data();
        const int count = degree(layer);
        const ptrdiff_t lifting = d_lifting;
        const ptrdiff_t padded = d_padded;
        int8_t* const messages = d_messages + d_graph.layer_start[layer] * padded;
        const int8_t* const sent = w.has_sent[layer] ? messages : d_no_messages;
        w.has_sent[layer] = 1;
        for (ptrdiff_t first = 0; first < padded; first += Group * width) {
            const auto from_bit = [&](const int8_t* source, int i, ptrdiff_t at) HWY_ATTR {
                return hn::SaturatedSub(hn::LoadU(d8, source + at),
                                        hn::Load(d8, sent + i * padded + at));
            };
            vbyte parity[Group];
            vsize least[Group];
            vsize second[Group];
            for (int reg = 0; reg < Group; ++reg) {
                parity[reg] = hn::Zero(d8);
                least[reg] = second[reg] = hn::Set(du8, largest_message + offset);
            }
            for (int i = 0; i < count; ++i)
                for (int reg = 0; reg < Group; ++reg) {
                    const vbyte llr = from_bit(sources[i], i, first + reg * width);
                    parity[reg] = hn::Xor(parity[reg], llr);
                    second[reg] = hn::Min(second[reg], hn::Max(least[reg], magnitude(llr)));
                    least[reg] = hn::Min(least[reg], magnitude(llr));
                }
            vbyte to_weakest[Group];
            vbyte to_others[Group];
            for (int reg = 0; reg < Group; ++reg) {
                const auto message = [&](vsize size) HWY_ATTR {
                    return negated_if_negative(
                        hn::BitCast(d8, hn::SaturatedSub(size, hn::Set(du8, offset))),
                        parity[reg]);
                };
                to_weakest[reg] = message(second[reg]);
                to_others[reg] = message(least[reg]);
            }
            for (int i = 0; i < count; ++i) {
                const int8_t* const source = sources[i];
                int8_t* const to = rings[blocks[i].column].spare;
                for (int reg = 0; reg < Group; ++reg) {
                    const ptrdiff_t at = first + reg * width;
                    const vbyte llr = from_bit(source, i, at);
                    const auto weakest = hn::RebindMask(d8, magnitude(llr) == least[reg]);
                    const vbyte message = negated_if_negative(
                        hn::IfThenElse(weakest, to_weakest[reg], to_others[reg]), llr);
                    const vbyte posterior = hn::SaturatedAdd(llr, message);
                    hn::Store(message, d8, messages + i * padded + at);
                    hn::Store(posterior, d8, to + at);
                    hn::StoreU(posterior, d8, to + at + lifting);
                }
            }
        }
        for (int i = 0; i < count; ++i) {
            ring& column = rings[blocks[i].column];
            column = {column.spare, column.now, blocks[i].shift};
        }
    }

    const ldpc_graph& d_graph;
    int d_lifting;
    int d_padded; ///< the lifting, in whole registers
    workspace& w;
    int8_t* d_no_messages;
    int8_t* d_messages; ///< (blocks, padded)
};

} // namespace

bool search_word(const ldpc_graph& graph, const int8_t* levels, int sweeps, uint8_t* bits,
                 int wanted)
{
    thread_local workspace work;
    const auto with = [&](auto search) HWY_ATTR {
        search.read(levels);
        const bool found = search.run(sweeps);
        if (found)
            search.write(bits, wanted);
        return found;
    };
    const int registers = (graph.lifting + width - 1) / width;
    if (registers % 3 == 0)
        return with(word_search<3>(graph, work));
    return registers % 2 == 0 ? with(word_search<2>(graph, work))
                              : with(word_search<1>(graph, work));
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(search_word);

bool min_sum(const ldpc_graph& graph, const int8_t* levels, int sweeps, uint8_t* bits,
             int wanted)
{
    return TURBOMIMO_DISPATCH(search_word)(graph, levels, sweeps, bits, wanted);
}

} // namespace gr::turbomimo
#endif
