// SPDX-License-Identifier: GPL-3.0-or-later
// Viterbi on 8-bit costs. Each 128 bits of the registers take a segment of the frame, so that
// no shuffle crosses between them. A segment overlaps the one before, to find its bearings.
//
// In place of decisions, each survivor carries the state that it had up to six steps ago. A
// state is its last six inputs, so the trace back takes six bits at a time.
#include "code/rough_viterbi.h"

#include <algorithm>
#include <array>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "code/rough_viterbi.cc"
#include <hwy/foreach_target.h>

#include "base/parts_inl.h"
#include "code/butterfly_inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

#if HWY_TARGET == HWY_SCALAR

bool suits(const conv_code&) { return false; }
bool guess_64(const conv_code&, const int8_t*, size_t, bool, uint8_t*) { return false; }

#else
namespace
{

constexpr hn::Repartition<uint8_t, float_tag> db;
constexpr hn::Repartition<int8_t, float_tag> ds;
using vbyte = hn::Vec<decltype(db)>;
constexpr int width = 4 * lanes;
constexpr int segments = width / 16;

/// In trellis steps.
constexpr size_t hop = 6;
constexpr size_t between_normalisations = 4 * hop;
/// Long enough for survivors to merge at rate 5/6.
constexpr size_t overlap = 16 * hop;

/// A hop's origins are four registers, by input bit and butterfly. A state's place is its byte.
constexpr size_t hop_bytes = 4 * width;

constexpr int place_of(int state, int segment)
{
    return (state / 32 * 2 + state % 2) * width + 16 * segment + state / 2 % 16;
}

constexpr int state_at(int place)
{
    return place / (2 * width) * 32 + place % 16 * 2 + place / width % 2;
}

/// By place: the state's six inputs, oldest first. Eight bytes are quicker to copy.
constexpr auto inputs_at = [] {
    std::array<std::array<uint8_t, 8>, hop_bytes> table{};
    for (size_t place = 0; place < table.size(); ++place)
        for (int age = 0; age < 6; ++age)
            table[place][5 - age] = state_at(static_cast<int>(place)) >> age & 1;
    return table;
}();

template <class Byte>
HWY_INLINE vbyte make_register(Byte byte_of_lane)
{
    alignas(64) uint8_t bytes[width];
    for (int lane = 0; lane < width; ++lane)
        bytes[lane] = byte_of_lane(lane);
    return hn::Load(db, bytes);
}

/// From the levels of a hop, what the four output words cost: in the first bytes of a step's
/// table.
HWY_INLINE void price_words(hn::Vec<decltype(ds)> levels, vbyte* tables)
{
    alignas(16) static constexpr uint8_t of_output[2][16] = {
        {0, 1, 0, 1, 4, 5, 4, 5, 8, 9, 8, 9, 12, 13, 12, 13},
        {2, 2, 3, 3, 6, 6, 7, 7, 10, 10, 11, 11, 14, 14, 15, 15}};
    const auto of_words = [](vbyte of_bits) HWY_ATTR {
        return hn::TableLookupBytes(of_bits, hn::LoadDup128(db, of_output[0])) +
               hn::TableLookupBytes(of_bits, hn::LoadDup128(db, of_output[1]));
    };
    const vbyte if_zero = hn::BitCast(db, hn::Max(levels, hn::Zero(ds)));
    const vbyte if_one = if_zero - hn::BitCast(db, levels);
    tables[0] = of_words(hn::InterleaveLower(db, if_zero, if_one));
    tables[1] = hn::ShiftRightBytes<4>(db, tables[0]);
    tables[2] = hn::ShiftRightBytes<8>(db, tables[0]);
    tables[3] = hn::ShiftRightBytes<12>(db, tables[0]);
    tables[4] = of_words(hn::InterleaveUpper(db, if_zero, if_one));
    tables[5] = hn::ShiftRightBytes<4>(db, tables[4]);
}

/// From the order by input bit and butterfly to that by state.
HWY_INLINE void reorder(const vbyte* entered, vbyte* by_state)
{
    for (int reg = 0; reg < 4; reg += 2) {
        by_state[reg] = hn::InterleaveLower(db, entered[reg], entered[reg + 1]);
        by_state[reg + 1] = hn::InterleaveUpper(db, entered[reg], entered[reg + 1]);
    }
}

HWY_INLINE void normalise(vbyte* costs)
{
    vbyte least = hn::Min(hn::Min(costs[0], costs[1]), hn::Min(costs[2], costs[3]));
    least = hn::Min(least, hn::CombineShiftRightBytes<8>(db, least, least));
    least = hn::Min(least, hn::CombineShiftRightBytes<4>(db, least, least));
    least = hn::Min(least, hn::CombineShiftRightBytes<2>(db, least, least));
    least = hn::Min(least, hn::CombineShiftRightBytes<1>(db, least, least));
    for (int reg = 0; reg < 4; ++reg)
        costs[reg] = costs[reg] - least;
}

/// State 16 r + i of segment s is in lane 16 s + i of register r.
class segmented_viterbi
{
public:
    segmented_viterbi(size_t steps, bool terminated)
        : d_steps(steps), d_terminated(terminated),
          d_stride((std::max(steps, overlap) - overlap + segments * hop - 1) /
                   (segments * hop) * hop),
          d_hops((d_stride + overlap) / hop)
    {
    }

    void run(const conv_code& code, const int8_t* levels, uint8_t* bits)
    {
        // The frame goes on with zeros if it is terminated, and with erasures if not.
        thread_local std::vector<int8_t> padded_levels;
        const size_t total = segments * d_stride + overlap + 2;
        padded_levels.assign(levels, levels + 2 * d_steps);
        padded_levels.resize(2 * total, d_terminated ? -largest_level : 0);
        for (int output = 0; d_terminated && output < 2; ++output)
            if (code.output(0) >> output & 1U) // inverted
                for (size_t step = d_steps; step < total; ++step)
                    padded_levels[2 * step + output] = largest_level;
        uint8_t* origins = survivor_memory((d_hops + 1) * hop_bytes / 8);
        origins += -reinterpret_cast<uintptr_t>(origins) % width;
        search(code, padded_levels.data(), origins);

        // The segments are traced side by side, and then their ends again, from where the next
        // one's path leads. A short segment has had no time to find its own, so they take
        // turns.
        thread_local std::vector<uint8_t> path;
        path.resize(std::max(path.size(), total / hop));
        uint8_t* const found = path.data();
        constexpr size_t shared = overlap / hop;
        const size_t mended = std::max(shared, d_hops - shared);
        auto at = trace_back(d_ends, d_hops, shared, origins, found);
        for (int turns = mended > shared ? 1 : segments - 1; turns > 0; --turns) {
            for (int segment = 0; segment + 1 < segments; ++segment)
                d_ends[segment] = place_of(state_at(at[segment + 1]), segment);
            const auto reached = trace_back(d_ends, d_hops, mended, origins, found);
            at = mended > shared ? at : reached;
        }
        trace_back(std::array{at[0]}, shared, 0, origins, found);

        const size_t steps = d_steps;
        size_t i = 0;
        for (; i * hop + 8 <= steps; ++i)
            hwy::CopyBytes<8>(inputs_at[found[i]].data(), bits + i * hop);
        for (size_t step = i * hop; step < steps; ++step)
            bits[step] = inputs_at[found[step / hop]][step % hop];
    }

private:
    HWY_NOINLINE void search(const conv_code& code, const int8_t* levels, uint8_t* origins)
    {
        vbyte price[2][2]; // by register and crossing: picks each butterfly's word
        vbyte places[4];
        vbyte cost[4];
        for (int reg = 0; reg < 2; ++reg) {
            price[reg][0] =
                make_register([&](int lane) { return code.output(32 * reg + lane % 16 * 2); });
            price[reg][1] = hn::Xor(price[reg][0], hn::Set(db, 3));
        }
        for (int reg = 0; reg < 4; ++reg) {
            places[reg] = make_register(
                [reg](int lane) { return place_of(16 * reg + lane % 16, lane / 16); });
            cost[reg] = make_register(
                [reg](int lane) { return lane < 16 && reg + lane > 0 ? 255 : 0; });
        }
        const size_t stride = 2 * d_stride;
        for (size_t left = d_hops; left-- > 0; levels += 2 * hop, origins += hop_bytes) {
            vbyte tables[hop];
            price_words(load_parts(ds, levels, stride), tables);
            vbyte origin[4] = {places[0], places[1], places[2], places[3]};
            vbyte from[4];
            HWY_UNROLL(6)
            for (const vbyte& table : tables) {
                vbyte best[4];
                for (int reg = 0; reg < 2; ++reg) {
                    const vbyte branch[2] = {hn::TableLookupBytes(table, price[reg][0]),
                                             hn::TableLookupBytes(table, price[reg][1])};
                    for (int bit = 0; bit < 2; ++bit) {
                        const vbyte low = hn::SaturatedAdd(cost[reg], branch[bit]);
                        const vbyte high = hn::SaturatedAdd(cost[2 + reg], branch[1 - bit]);
                        const vbyte least = best[2 * reg + bit] = hn::Min(low, high);
                        from[2 * reg + bit] =
                            hn::IfThenElse(least == low, origin[reg], origin[2 + reg]);
                    }
                }
                reorder(best, cost);
                reorder(from, origin);
            }
            for (int reg = 0; reg < 4; ++reg)
                hn::Store(from[reg], db, origins + reg * width);
            if (left % (between_normalisations / hop) == 0)
                normalise(cost);
        }
        alignas(64) uint8_t last[4][width];
        for (int reg = 0; reg < 4; ++reg)
            hn::Store(cost[reg], db, last[reg]);
        for (int segment = 0; segment < segments; ++segment) {
            int best = 0;
            if (!d_terminated || segment + 1 < segments)
                while (last[best / 16][16 * segment + best % 16] != 0)
                    ++best;
            d_ends[segment] = place_of(best, segment);
        }
    }

    /// Follows the segments' paths back through the hops from `end` to `first`. The `path` has
    /// the place at which each of the frame's hops ends.
    template <size_t Count>
    HWY_INLINE std::array<int, Count> trace_back(std::array<int, Count> at, size_t end,
                                                 size_t first, const uint8_t* origins,
                                                 uint8_t* path) const
    {
        const size_t stride = d_stride / hop;
        for (size_t i = end; i-- > first;)
            for (size_t segment = 0; segment < Count; ++segment) {
                path[segment * stride + i] = at[segment];
                at[segment] = origins[i * hop_bytes + at[segment]];
            }
        return at;
    }

    size_t d_steps;
    bool d_terminated;
    size_t d_stride;                    ///< steps from one segment to the next
    size_t d_hops;                      ///< in a segment
    std::array<int, segments> d_ends{}; ///< the place at which each segment's path ends
};

} // namespace

bool suits(const conv_code& code) { return has_paired_butterflies(code); }

bool guess_64(const conv_code& code, const int8_t* levels, size_t steps, bool terminated,
              uint8_t* bits)
{
    if (!suits(code))
        return false;
    segmented_viterbi(steps, terminated).run(code, levels, bits);
    return true;
}

#endif
} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::turbomimo
{

HWY_EXPORT(suits);
HWY_EXPORT(guess_64);

bool has_rough_viterbi(const conv_code& code) { return TURBOMIMO_DISPATCH(suits)(code); }

bool rough_viterbi(const conv_code& code, const int8_t* levels, size_t steps, bool terminated,
                   uint8_t* bits)
{
    return TURBOMIMO_DISPATCH(guess_64)(code, levels, steps, terminated, bits);
}

} // namespace gr::turbomimo
#endif
