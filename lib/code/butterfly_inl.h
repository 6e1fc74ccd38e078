// SPDX-License-Identifier: GPL-3.0-or-later
// What the two 64-state decoders share. Highway includes this once per instruction set.
#include <algorithm>

#if defined(TURBOMIMO_BUTTERFLY_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TURBOMIMO_BUTTERFLY_INL
#undef TURBOMIMO_BUTTERFLY_INL
#else
#define TURBOMIMO_BUTTERFLY_INL
#endif

#include "base/complex_inl.h"
#include <gnuradio/turbomimo/conv_code.h>

#if HWY_TARGET != HWY_SCALAR
HWY_BEFORE_NAMESPACE();
namespace gr::turbomimo::HWY_NAMESPACE
{

/// True for rate 1/2 with both end taps in both generators, as in 802.11, so that the straight
/// branches of a butterfly share an output word and the crossed ones have its complement. Any
/// four neighbouring butterflies must also have all four words.
inline bool has_paired_butterflies(const conv_code& code)
{
    const unsigned complement = code.output(0) ^ 3;
    if (code.states() != 64 || code.outputs() != 2 || code.output(1) != complement ||
        code.output(64) != complement)
        return false;
    unsigned seen = 0;
    for (int j = 0; j < 4; ++j)
        seen |= 1U << code.output(2 * j);
    return seen == 15;
}

/// True if butterflies j and j + 8 have the same words too, as in 802.11.
inline bool has_twin_butterflies(const conv_code& code)
{
    return code.output(16) == code.output(0);
}

/// Byte shuffles for paired butterflies, by [crossed][butterfly], for lanes as wide as T.
template <class T>
struct word_shuffles {
    explicit word_shuffles(const conv_code& code)
    {
        const auto bytes_of = [](size_t lane) {
            return static_cast<T>(0x03020100U +
                                  0x01010101U * sizeof(T) * (lane % (16 / sizeof(T))));
        };
        for (int crossed = 0; crossed < 2; ++crossed)
            for (int j = 0; j < 32; ++j) {
                const unsigned word = code.output(2 * j + crossed);
                price[crossed][j] = bytes_of(word);
                by_word[crossed][j - j % 4 + word] = bytes_of(j);
            }
    }

    alignas(64) T price[2][32];   ///< picks each lane's cost from a table of the four words'
    alignas(64) T by_word[2][32]; ///< brings word k to the lanes that are k modulo 4
};

/// Tables(code), which a short frame would spend much of its time on. They last until the
/// thread's next call with another code.
template <class Tables>
const Tables& tables_for(const conv_code& code)
{
    thread_local std::vector<int> generators = code.generators();
    thread_local Tables tables(code);
    if (generators != code.generators()) {
        generators = code.generators();
        tables = Tables(code);
    }
    return tables;
}

/// low = even[0], odd[0], even[1], odd[1] ..., and high the rest.
template <class Tag, class Vector>
HWY_INLINE void interleave(Tag tag, Vector even, Vector odd, Vector& low, Vector& high)
{
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX3
    const hn::RebindToUnsigned<Tag> indices;
    constexpr size_t count = hn::MaxLanes(tag);
    const auto place = hn::Iota(indices, 0);
    const auto first =
        hn::ShiftRight<1>(place) + (place & hn::Set(indices, 1)) * hn::Set(indices, count);
    const auto second = first + hn::Set(indices, count / 2);
    if constexpr (count == 16) {
        low.raw = _mm512_permutex2var_ps(even.raw, first.raw, odd.raw);
        high.raw = _mm512_permutex2var_ps(even.raw, second.raw, odd.raw);
    } else {
        low.raw = _mm512_permutex2var_epi16(even.raw, first.raw, odd.raw);
        high.raw = _mm512_permutex2var_epi16(even.raw, second.raw, odd.raw);
    }
#else
    const Vector lower = hn::InterleaveLower(tag, even, odd);
    const Vector upper = hn::InterleaveUpper(tag, even, odd);
    low = lanes == 4 ? lower : hn::ConcatLowerLower(tag, upper, lower);
    high = lanes == 4 ? upper : hn::ConcatUpperUpper(tag, upper, lower);
#endif
}

/// The inverse. Highway's own takes AVX2 through its slowest shuffle.
template <class Tag, class Vector>
HWY_INLINE void deinterleave(Tag tag, Vector low, Vector high, Vector& even, Vector& odd)
{
#if HWY_ARCH_X86 && HWY_TARGET == HWY_AVX2
    const Vector lower = hn::ConcatLowerLower(tag, high, low);
    const Vector upper = hn::ConcatUpperUpper(tag, high, low);
    if constexpr (hn::MaxLanes(tag) == 8) {
        even.raw = _mm256_shuffle_ps(lower.raw, upper.raw, 0x88);
        odd.raw = _mm256_shuffle_ps(lower.raw, upper.raw, 0xDD);
    } else {
        const __m256i evens_first = _mm256_broadcastsi128_si256(
            _mm_setr_epi8(0, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15));
        const __m256i first = _mm256_shuffle_epi8(lower.raw, evens_first);
        const __m256i second = _mm256_shuffle_epi8(upper.raw, evens_first);
        even.raw = _mm256_unpacklo_epi64(first, second);
        odd.raw = _mm256_unpackhi_epi64(first, second);
    }
#else
    even = hn::ConcatEven(tag, high, low);
    odd = hn::ConcatOdd(tag, high, low);
#endif
}

/// The minimum of two costs. They are never negative, so floats order as their bit patterns do,
/// and the integer instruction is the faster.
template <class Vector>
HWY_INLINE Vector lesser(Vector a, Vector b)
{
    const hn::DFromV<Vector> tag;
    if constexpr (hwy::IsFloat<hn::TFromV<Vector>>()) {
        const hn::RebindToSigned<decltype(tag)> integers;
        return hn::BitCast(tag, hn::Min(hn::BitCast(integers, a), hn::BitCast(integers, b)));
    } else {
        return hn::Min(a, b);
    }
}

/// The least of a register's 128-bit parts, lane by lane.
template <class Tag>
HWY_INLINE auto fold(Tag tag, hn::Vec<Tag> value)
{
    if constexpr (hn::MaxLanes(tag) * sizeof(hn::TFromD<Tag>) == 16) {
        return value;
    } else {
        const hn::Half<Tag> narrow;
        return fold(narrow, lesser(hn::LowerHalf(narrow, value), hn::UpperHalf(narrow, value)));
    }
}

/// A step's survivors are 64 bits: for each input bit and butterfly, the oldest bit of the
/// better branch. Returns room for them that lasts until the thread's next call.
inline uint8_t* survivor_memory(size_t steps)
{
    thread_local std::vector<uint8_t> memory;
    memory.resize(std::max(memory.size(), 8 * steps));
    return memory.data();
}

inline void trace_back(const uint8_t* survivors, size_t steps, unsigned last_state,
                       uint8_t* bits)
{
    // The state is kept rotated right by one, which is its place among the survivors.
    uint64_t place = (last_state & 1) << 5 | last_state >> 1;
    for (size_t step = steps; step-- > 0;) {
        uint64_t word = 0;
        hwy::CopyBytes<8>(survivors + 8 * step, &word);
        bits[step] = place >> 5;
        place = ((place & 1) << 5 | (place & 30) >> 1) + 16 * ((word >> place) & 1);
    }
}

} // namespace gr::turbomimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif

#endif
