// SPDX-License-Identifier: GPL-3.0-or-later
// Sliding-window BCJR on 8-bit costs. Each lane takes a window of the frame and each state has
// a register, so a step needs no shuffle. A recursion starts outside its window, to find its
// bearings.
#include "code/rough_bcjr.h"
#include "code/levels.h"

#include <algorithm>
#include <array>
#include <memory>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "code/rough_bcjr.cc"
#include <hwy/foreach_target.h>

#include "code/butterfly_inl.h"
#include "code/byte_tiles_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

#if HWY_TARGET == HWY_SCALAR

bool rough_bcjr_64(const rough_bcjr_task&) { return false; }

#else
namespace
{

constexpr hn::Repartition<uint8_t, float_tag> db;
constexpr hn::Repartition<int8_t, float_tag> ds;
using vbyte = hn::Vec<decltype(db)>;
using vlevel = hn::Vec<decltype(ds)>;
constexpr size_t windows = 4 * lanes;

/// The steps whose levels fill a tile. Costs are normalised, and forward ones kept, once in
/// each.
constexpr size_t block = tile_side / 2;
/// In blocks. Survivors merge in this many at rate 5/6, as in rough_viterbi.cc.
constexpr size_t margin = 12;
constexpr size_t longest_window = 64;
/// Below this, the margins take as long as the 16-bit kernel does.
constexpr size_t least_steps = 2048;

struct metrics {
    vbyte of[64];
};

struct alignas(64) workspace {
    vlevel levels[longest_window + 2 * margin][tile_side];
    metrics kept[longest_window];
    metrics alpha[block];
    metrics beta[2];
    int8_t given[tile_side * (windows * longest_window + 2 * margin)];
    int8_t found[tile_side * windows * longest_window];
    uint8_t bits[longest_window][windows]; ///< a block's, the first step's lowest
};

HWY_INLINE vbyte add(vbyte a, vbyte b) { return hn::SaturatedAdd(a, b); }

/// What each value of a step's two outputs costs.
struct step_costs {
    explicit step_costs(const vlevel* levels)
    {
        for (int output = 0; output < 2; ++output) {
            of[output][0] = hn::BitCast(db, hn::Max(levels[output], hn::Zero(ds)));
            of[output][1] = of[output][0] - hn::BitCast(db, levels[output]);
        }
    }

    vbyte word(int value) const { return of[0][value & 1] + of[1][value >> 1]; }

    vbyte of[2][2];
};

HWY_INLINE void normalise(metrics& costs)
{
    vbyte least[4] = {costs.of[0], costs.of[1], costs.of[2], costs.of[3]};
    for (int state = 4; state < 64; state += 4)
        for (int i = 0; i < 4; ++i)
            least[i] = hn::Min(least[i], costs.of[state + i]);
    const vbyte floor = hn::Min(hn::Min(least[0], least[1]), hn::Min(least[2], least[3]));
    for (vbyte& cost : costs.of)
        cost = cost - floor;
}

HWY_INLINE vlevel difference(vbyte a, vbyte b)
{
    const auto over = [](vbyte x, vbyte y) HWY_ATTR {
        return hn::Min(hn::SaturatedSub(x, y), hn::Set(db, 127));
    };
    return hn::BitCast(ds, over(a, b) - over(b, a));
}

class windowed_bcjr
{
public:
    windowed_bcjr(const rough_bcjr_task& task, workspace& work) : d_task(task), w(work)
    {
        for (int j = 0; j < 32; ++j)
            d_butterflies[task.code.output(2 * j)][j / 4] = j;
    }

    /// Decodes the steps from `first` on that windows of this many blocks cover.
    void run(size_t first, size_t blocks)
    {
        read(first, blocks);
        std::fill_n(w.alpha[0].of, 64, hn::Zero(db));
        w.beta[0] = w.alpha[0];
        for (size_t b = 0; b < margin + blocks - 1; ++b) {
            for (size_t step = 0; step < block; ++step)
                forward(w.levels[b] + 2 * step, w.alpha[step % 2], w.alpha[1 - step % 2]);
            normalise(w.alpha[0]);
            if (b + 1 >= margin)
                w.kept[b + 1 - margin] = w.alpha[0];
        }
        for (size_t b = blocks + margin; b-- > 0; normalise(w.beta[0])) {
            if (b < blocks)
                finish_block(b, blocks);
            for (size_t step = block; b >= blocks && step-- > 0;)
                backward<false>(w.levels[margin + b] + 2 * step, w.beta[1 - step % 2],
                                w.beta[step % 2], nullptr, nullptr);
        }
        write(first, blocks);
    }

private:
    /// The frame is led in by zeros, and led out by them too or by erasures.
    void read(size_t first, size_t blocks)
    {
        constexpr size_t lead = margin * block;
        const size_t size = (windows * blocks + 2 * margin) * block;
        const size_t before = lead - std::min(first, lead);
        const size_t count = std::min(size - before, d_task.steps + lead - before - first);
        std::copy_n(d_task.levels + 2 * (first + before - lead), 2 * count,
                    w.given + 2 * before);
        const auto fill = [&](size_t from, size_t to, int size_of_level) {
            const unsigned word = d_task.code.output(0);
            for (size_t i = 2 * from; i < 2 * to; ++i)
                w.given[i] =
                    static_cast<int8_t>(word >> i % 2 & 1U ? size_of_level : -size_of_level);
        };
        fill(0, before, largest_level);
        fill(before + count, size, d_task.terminated ? largest_level : 0);
        const size_t stride = blocks * tile_side;
        for (size_t b = 0; b < blocks + 2 * margin; ++b) {
            vlevel tile[tile_side];
            for (size_t i = 0; i < tile_side; ++i)
                tile[i] =
                    load_parts(ds, w.given + i * stride + b * tile_side, tile_side * stride);
            transpose_bytes(ds, tile);
            std::copy_n(tile, tile_side, w.levels[b]);
        }
    }

    void write(size_t first, size_t blocks) const
    {
        const size_t count = std::min(windows * blocks * block, d_task.steps - first);
        float* extrinsic = d_task.extrinsic + 2 * first;
        uint8_t* bits = d_task.bits + first;
        const int8_t* found = w.found;
        for (size_t i = 0; i < 2 * count; ++i)
            extrinsic[i] = static_cast<float>(found[i]) * (1.0F / levels_per_unit);
        static constexpr auto unpacked = [] {
            std::array<std::array<uint8_t, block>, 256> table{};
            for (size_t byte = 0; byte < table.size(); ++byte)
                for (size_t i = 0; i < block; ++i)
                    table[byte][i] = byte >> i & 1U;
            return table;
        }();
        for (size_t window = 0, step = 0; step < count; ++window)
            for (size_t b = 0; b < blocks && step < count; ++b, step += block) {
                const uint8_t* own = unpacked[w.bits[b][window]].data();
                if (step + block <= count)
                    hwy::CopyBytes<block>(own, bits + step);
                else
                    std::copy_n(own, count - step, bits + step);
            }
    }

    /// Butterfly j leads from states j and j + 32 to 2 j and 2 j + 1.
    HWY_NOINLINE void forward(const vlevel* levels, const metrics& __restrict from,
                              metrics& __restrict to) const
    {
        const step_costs costs(levels);
        HWY_UNROLL(4)
        for (int word = 0; word < 4; ++word) {
            const vbyte straight = costs.word(word);
            const vbyte crossed = costs.word(word ^ 3);
            for (const size_t j : d_butterflies[word]) {
                const vbyte low = from.of[j];
                const vbyte high = from.of[j + 32];
                to.of[2 * j] = hn::Min(add(low, straight), add(high, crossed));
                to.of[2 * j + 1] = hn::Min(add(low, crossed), add(high, straight));
            }
        }
    }

    /// If Joined, also finds the best path `through` each word and input bit, less the word's
    /// cost.
    template <bool Joined>
    HWY_INLINE void backward(const vlevel* levels, const metrics& __restrict from,
                             metrics& __restrict to, const metrics* __restrict alpha,
                             vbyte (*__restrict through)[2]) const
    {
        const step_costs costs(levels);
        HWY_UNROLL(4)
        for (int word = 0; word < 4; ++word) {
            const vbyte straight = costs.word(word);
            const vbyte crossed = costs.word(word ^ 3);
            for (const size_t j : d_butterflies[word]) {
                const vbyte even = from.of[2 * j];
                const vbyte odd = from.of[2 * j + 1];
                to.of[j] = hn::Min(add(even, straight), add(odd, crossed));
                to.of[j + 32] = hn::Min(add(even, crossed), add(odd, straight));
                if constexpr (Joined) {
                    const vbyte low = alpha->of[j];
                    const vbyte high = alpha->of[j + 32];
                    through[word][0] = hn::Min(through[word][0], add(low, even));
                    through[word][1] = hn::Min(through[word][1], add(high, odd));
                    through[word ^ 3][0] = hn::Min(through[word ^ 3][0], add(high, even));
                    through[word ^ 3][1] = hn::Min(through[word ^ 3][1], add(low, odd));
                }
            }
        }
    }

    /// Works the block's forward costs out again, and goes back through it.
    HWY_NOINLINE void finish_block(size_t b, size_t blocks)
    {
        const vlevel* levels = w.levels[margin + b];
        const auto alpha = [&](size_t step) -> metrics& {
            return step ? w.alpha[step] : w.kept[b];
        };
        for (size_t step = 0; step + 1 < block; ++step)
            forward(levels + 2 * step, alpha(step), alpha(step + 1));
        vlevel tile[tile_side];
        vbyte bits = hn::Zero(db);
        HWY_UNROLL(1)
        for (size_t step = block; step-- > 0;) {
            vbyte through[4][2];
            for (auto& pair : through)
                pair[0] = pair[1] = hn::Set(db, 255);
            backward<true>(levels + 2 * step, w.beta[1 - step % 2], w.beta[step % 2],
                           &alpha(step), through);
            const step_costs costs(levels + 2 * step);
            vbyte by_word[4];
            vbyte by_input[2] = {hn::Set(db, 255), hn::Set(db, 255)};
            for (int word = 0; word < 4; ++word) {
                by_word[word] = hn::Min(through[word][0], through[word][1]);
                for (int bit = 0; bit < 2; ++bit)
                    by_input[bit] =
                        hn::Min(by_input[bit], add(through[word][bit], costs.word(word)));
            }
            const auto least = [&](int a, int c, const vbyte* other) HWY_ATTR {
                return hn::Min(add(by_word[a], other[0]), add(by_word[c], other[1]));
            };
            tile[2 * step] = difference(least(0, 2, costs.of[1]), least(1, 3, costs.of[1]));
            tile[2 * step + 1] = difference(least(0, 1, costs.of[0]), least(2, 3, costs.of[0]));
            bits = bits + bits +
                   hn::Min(hn::SaturatedSub(by_input[0], by_input[1]), hn::Set(db, 1));
        }
        hn::StoreU(bits, db, w.bits[b]);
        transpose_bytes(ds, tile);
        for (size_t i = 0; i < tile_side; ++i)
            store_parts(ds, tile[i], [&](size_t part) {
                return w.found + ((part * tile_side + i) * blocks + b) * tile_side;
            });
    }

    uint8_t d_butterflies[4][8]; ///< by the word on their straight branches
    const rough_bcjr_task& d_task;
    workspace& w;
};

} // namespace

bool rough_bcjr_64(const rough_bcjr_task& task)
{
    if (task.steps < least_steps || !has_paired_butterflies(task.code))
        return false;
    thread_local const std::unique_ptr<workspace> work(new workspace);
    const auto parts = [](size_t whole, size_t part) { return (whole + part - 1) / part; };
    const size_t all = parts(task.steps, windows * block);
    const size_t blocks = parts(all, parts(all, longest_window));
    windowed_bcjr decoder(task, *work);
    for (size_t first = 0; first < task.steps; first += windows * blocks * block) {
        decoder.run(first, blocks);
        task.poll();
    }
    return true;
}

#endif
} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(rough_bcjr_64);

bool rough_bcjr(const rough_bcjr_task& task)
{
    return !task.code.recursive() && !task.code.tail_biting() &&
           TURBOMIMO_DISPATCH(rough_bcjr_64)(task);
}

} // namespace gr::turbomimo
#endif
