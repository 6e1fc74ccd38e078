// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "code/conv_encoders.h"
#include "code/crc.h"
#include "code/ldpc/codewords.h"
#include "code/levels.h"
#include "code/user_codewords.h"
#include "detect/alphabet.h"
#include "frame/coded_bits.h"
#include <gnuradio/turbomimo/frame_format.h>

#include <algorithm>
#include <mutex>
#include <numeric>
#include <random>
#include <type_traits>

namespace gr::turbomimo
{

/// Of one frame.
struct frame_format::layout {
    explicit layout(parameters given);

    /// Calls visit(channel index, coded index) for each channel bit that carries a coded bit,
    /// leaving out the first `skipped` periods.
    template <class Visit>
    void for_each_bit(Visit visit, size_t skipped = 0) const
    {
        const size_t period = position.size();
        const size_t coded_bits = code->coded_bits();
        const size_t step = coded_period;
        const uint32_t* table = position.data();
        size_t first = skipped * period;
        size_t base = skipped * step;
        const auto whole_periods = [&](auto together) { // which share each look-up
            for (; first + together * period <= channel_bits &&
                   base + together * step <= coded_bits;
                 first += together * period, base += together * step)
                for (size_t i = 0; i < period; ++i) {
                    const size_t place = base + table[i];
                    for (size_t k = 0; k < together; ++k)
                        visit(first + k * period + i, place + k * step);
                }
        };
        whole_periods(std::integral_constant<size_t, 4>());
        whole_periods(std::integral_constant<size_t, 1>());
        if (first < channel_bits) // the period in which the code ends
            for (size_t i = 0; i < std::min(period, channel_bits - first); ++i)
                if (base + table[i] < coded_bits)
                    visit(first + i, base + table[i]);
    }

    void use_convolutional_code(size_t check_bits);
    void use_ldpc_code(size_t check_bits);
    void use_user_code(size_t check_bits);
    void count_codewords(size_t k, size_t n, size_t check_bits);
    template <class Index>
    size_t tabulate(size_t code_period, Index coded_index);

    parameters p;
    alphabet symbols;
    size_t channel_bits = 0;
    std::unique_ptr<const channel_code> code;
    /// The coded bit behind each channel bit, over one period of interleaver and puncturing.
    std::vector<uint32_t> position;
    size_t coded_period = 0;
};

/// Copied only if asked for, since an interleaver can be long.
struct frame_format::train_parameters {
    std::once_flag once;
    parameters p;
};

namespace
{

void require_permutation(const std::vector<int32_t>& order, size_t channel_bits)
{
    require(channel_bits % order.size() == 0, "interleaver has ", order.size(),
            " entries, which does not divide the frame's ", channel_bits, " bits");
    std::vector<uint8_t> seen(order.size());
    for (const int32_t index : order) {
        const bool fresh =
            index >= 0 && static_cast<size_t>(index) < order.size() && !seen[index];
        require(fresh, "interleaver must be a permutation of 0 to ", order.size() - 1, ", but ",
                index, " is repeated or outside");
        seen[index] = 1;
    }
}

/// The places of the ones in a puncturing pattern.
std::vector<uint32_t> kept_places(const std::vector<uint8_t>& pattern)
{
    require(pattern.size() <= 4096 &&
                std::all_of(pattern.begin(), pattern.end(), [](int v) { return v <= 1; }),
            "puncture must be a pattern of at most 4096 zeros and ones");
    std::vector<uint32_t> kept;
    for (size_t i = 0; i < pattern.size(); ++i)
        if (pattern[i])
            kept.push_back(i);
    require(!kept.empty(), "puncture must keep at least one bit");
    return kept;
}

void require_train(int frames, size_t channel_bits)
{
    require_range("frames", frames, 1, frame_format::max_channel_bits);
    require(frames * channel_bits <= frame_format::max_channel_bits, "a train holds at most ",
            frame_format::max_channel_bits, " bits, not ", frames, " frames of ", channel_bits);
}

/// Bits with no pattern, since a run of one symbol would make a peak in an OFDM signal.
void fill_at_random(std::vector<uint8_t>& bits, std::minstd_rand& random)
{
    for (size_t i = 0; i < bits.size(); i += 16) {
        const unsigned word = random() >> 8;
        for (size_t j = i; j < std::min(i + 16, bits.size()); ++j)
            bits[j] = word >> (j - i) & 1U;
    }
}

} // namespace

frame_format::layout::layout(parameters given)
    : p(std::move(given)),
      symbols(p.stream_points.empty() ? std::vector<std::vector<cfloat>>{p.points}
                                      : p.stream_points,
              p.streams)
{
    if (symbols.uniform() && !p.stream_points.empty()) {
        p.points = p.stream_points.front();
        p.stream_points.clear();
    }
    require_range("vectors", p.vectors, 1, max_vectors);
    channel_bits = static_cast<size_t>(p.vectors) * symbols.bits;
    require(channel_bits <= max_channel_bits, "a frame holds at most ", max_channel_bits,
            " bits, but vectors * streams * bits per symbol is ", channel_bits);
    require_train(p.frames, channel_bits);
    if (!p.interleaver.empty())
        require_permutation(p.interleaver, channel_bits);
    const size_t check_bits = p.crc || p.check == frame_check::crc32 ? crc_bits : 0;
    if (p.user)
        use_user_code(check_bits);
    else if (p.ldpc)
        use_ldpc_code(check_bits);
    else
        use_convolutional_code(check_bits);
}

void frame_format::layout::use_convolutional_code(size_t check_bits)
{
    require(p.codewords == 0 && p.sent_bits == 0, "codewords and sent_bits need an LDPC code");
    require_range("encoders", p.encoders, 1, max_encoders);
    const size_t encoders = p.encoders;
    const size_t outputs = p.code.outputs();
    const size_t pattern = std::max<size_t>(p.puncture.size(), 1);
    const auto kept = p.puncture.empty() ? std::vector<uint32_t>{0} : kept_places(p.puncture);
    require(pattern <= kept.size() * outputs, "puncture keeps ", kept.size(), " of ", pattern,
            " bits, which makes the code rate exceed 1");
    const auto unpunctured = [&](size_t punctured) {
        return punctured / kept.size() * pattern + kept[punctured % kept.size()];
    };
    const auto coded_index = [&](size_t punctured) {
        if (encoders == 1)
            return unpunctured(punctured);
        const size_t own = unpunctured(punctured / encoders);
        return (own / outputs * encoders + punctured % encoders) * outputs + own % outputs;
    };

    size_t whole_steps = SIZE_MAX; // the first that any encoder cannot finish
    for (size_t next = channel_bits; next < channel_bits + encoders; ++next)
        whole_steps = std::min(whole_steps, coded_index(next) / outputs);
    p.terminated = p.terminated && !p.code.tail_biting();
    const size_t overhead = (p.terminated ? encoders * p.code.memory() : 0) + check_bits;
    require(whole_steps > overhead, "vectors is too small: a frame of ", channel_bits,
            " bits leaves no room for information after the tail and the CRC");
    const int room = static_cast<int>(whole_steps - overhead);
    // The encoders' shares differ by one bit at most.
    const auto shortest = [&] { return (p.info_bits + overhead) / encoders; };
    const auto longest = [&] { return (p.info_bits + overhead + encoders - 1) / encoders; };
    if (p.info_bits == 0)
        for (p.info_bits = room; p.info_bits > 1; --p.info_bits)
            if (p.code.takes_length(shortest()) && p.code.takes_length(longest()))
                break;
    require_range("info_bits", p.info_bits, 1, room);
    p.code.require_length(shortest());
    p.code.require_length(longest());
    code =
        std::make_unique<conv_encoders>(p.code, encoders, p.info_bits + overhead, p.terminated);
    // Several encoders' patterns only repeat together at the end of a step.
    const size_t patterns = encoders == 1 ? 1 : encoders * outputs / std::gcd(pattern, outputs);
    coded_period = tabulate(patterns * kept.size(), coded_index) / kept.size() * pattern;
}

/// Fills in `codewords` and `info_bits` for a block code.
void frame_format::layout::count_codewords(size_t k, size_t n, size_t check_bits)
{
    require(p.encoders == 1, "encoders is for convolutional codes");
    const int room = static_cast<int>(channel_bits);
    require_range("codewords", p.codewords, 0, room);
    require_range("sent_bits", p.sent_bits, 0, room);
    require_range("info_bits", p.info_bits, 0, room);
    const size_t vector_bits = channel_bits / p.vectors;
    size_t words = p.codewords;
    if (words == 0 && p.info_bits > 0)
        words = (p.info_bits + check_bits + k - 1) / k;
    else if (words == 0)
        words = p.sent_bits > 0 ? std::max<size_t>(1, p.sent_bits / n) : channel_bits / n;
    require(words > 0, "vectors is too small: a codeword of ", n, " bits needs ",
            (n + vector_bits - 1) / vector_bits, ", not ", p.vectors);
    require(words * k > check_bits, "vectors is too small: the ", words * k,
            " bits that its codewords hold leave no room for information after the CRC");
    const size_t input = p.info_bits == 0 ? words * k : p.info_bits + check_bits;
    require(input >= words && input <= words * k, words, " codewords hold from ", words, " to ",
            words * k, " bits, but info_bits and any CRC make ", input);
    p.codewords = static_cast<int>(words);
    p.info_bits = static_cast<int>(input - check_bits);
}

void frame_format::layout::use_user_code(size_t check_bits)
{
    require(!p.ldpc, "give ldpc or user, not both");
    require(p.puncture.empty(), "puncture is for convolutional codes");
    require_range("the code's n", p.user->n(), 1, max_channel_bits);
    require_range("the code's k", p.user->k(), 1, p.user->n());
    const size_t n = p.user->n();
    count_codewords(p.user->k(), n, check_bits);
    const size_t sent = p.codewords * n;
    require(sent <= channel_bits, "vectors is too small: ", p.codewords, " codewords take ",
            sent, " bits, and the frame has ", channel_bits);
    require(p.sent_bits == 0 || static_cast<size_t>(p.sent_bits) == sent,
            "sent_bits is for LDPC codes; this code's codewords are sent whole, in ", sent,
            " bits");
    p.sent_bits = static_cast<int>(sent);
    code = std::make_unique<user_codewords>(p.user, p.codewords, p.info_bits + check_bits);
    coded_period = tabulate(1, [](size_t sent_bit) { return sent_bit; });
}

void frame_format::layout::use_ldpc_code(size_t check_bits)
{
    require(p.puncture.empty(), "puncture is for convolutional codes; an LDPC code's rate is "
                                "its own, or is matched by sent_bits");
    const size_t k = p.ldpc->k();
    const size_t n = p.ldpc->n();
    count_codewords(k, n, check_bits);
    const size_t words = p.codewords;
    const size_t input = p.info_bits + check_bits;
    const size_t sent = p.sent_bits > 0 ? p.sent_bits : words * (n - k) + input;
    require(sent <= channel_bits, "vectors is too small: ", words, " codewords with ", input,
            " bits of information take ", sent, " bits, and the frame has ", channel_bits);
    require(sent >= input, "sent_bits is ", sent, ", fewer than the ", input, " that go in");
    p.sent_bits = static_cast<int>(sent);
    code = std::make_unique<ldpc_codewords>(*p.ldpc, words, input, sent);
    coded_period = tabulate(1, [](size_t sent_bit) { return sent_bit; });
}

/// Fills `position`. Returns the period in channel bits, which may exceed the frame.
template <class Index>
size_t frame_format::layout::tabulate(size_t code_period, Index coded_index)
{
    const size_t block = p.interleaver.empty() ? 256 : p.interleaver.size();
    const size_t period = std::lcm(block, code_period);
    position.resize(std::min(period, channel_bits));
    for (size_t i = 0; i < position.size(); ++i)
        position[i] =
            coded_index(p.interleaver.empty() ? i : i - i % block + p.interleaver[i % block]);
    return period;
}

frame_format::frame_format(parameters p)
    : d_layout(std::make_shared<layout>(std::move(p))), d_frames(d_layout->p.frames),
      d_check(d_layout->p.check)
{
}

frame_format frame_format::train(int frames, frame_check check) const
{
    require_train(frames, d_layout->channel_bits);
    require(check != frame_check::crc32 || crc(), "a train cannot add a CRC to its frames");
    frame_format out = *this;
    out.d_train = std::make_shared<train_parameters>();
    out.d_frames = frames;
    out.d_check = check;
    return out;
}

std::vector<int32_t> frame_format::random_interleaver(size_t length, uint64_t seed)
{
    require(length <= max_channel_bits, "a frame holds at most ", max_channel_bits,
            " bits, not ", length);
    std::vector<int32_t> order(length);
    std::iota(order.begin(), order.end(), 0);
    std::mt19937_64 random(seed); // std::shuffle differs between standard libraries
    for (size_t i = length; i > 1; --i)
        std::swap(order[i - 1], order[random() % i]);
    return order;
}

const frame_format::parameters& frame_format::params() const
{
    if (!d_train)
        return d_layout->p;
    std::call_once(d_train->once, [this] {
        d_train->p = d_layout->p;
        d_train->p.frames = d_frames;
        d_train->p.check = d_check;
        d_train->p.crc = crc();
    });
    return d_train->p;
}

const frame_format::parameters& frame_format::frame_params() const { return d_layout->p; }
const constellation& frame_format::symbols() const { return d_layout->symbols[0]; }
const alphabet& frame_format::vector_symbols() const { return d_layout->symbols; }
const channel_code& frame_format::coding() const { return *d_layout->code; }
int frame_format::bits_per_symbol() const { return symbols().bits; }
int frame_format::bits_per_vector() const { return d_layout->symbols.bits; }
int frame_format::steps() const { return d_frames * static_cast<int>(coding().steps()); }

int frame_format::coded_bits() const
{
    return d_frames * static_cast<int>(coding().coded_bits());
}

void frame_format::encode(const uint8_t* bits, std::complex<float>* out) const
{
    encode(bits, 1, out);
}

std::vector<uint8_t> coded_bits_of(const frame_format& format, const uint8_t* bits,
                                   size_t count)
{
    const int info_bits = format.frame_params().info_bits;
    const size_t frames = count * format.frames();
    std::vector<uint8_t> input(count * format.steps());
    for (size_t frame = 0; frame < frames; ++frame, bits += info_bits) {
        uint8_t* check = std::copy_n(bits, info_bits, &input[frame * format.coding().steps()]);
        if (!format.crc())
            continue;
        const uint32_t sum = crc32_of_bits(bits, info_bits);
        for (int i = 0; i < crc_bits; ++i)
            check[i] = (sum >> i) & 1U;
    }
    std::vector<uint8_t> coded(count * format.coded_bits());
    format.coding().encode(input.data(), frames, coded.data());
    return coded;
}

void frame_format::encode(const uint8_t* bits, size_t count, std::complex<float>* out) const
{
    const parameters& p = frame_params();
    const size_t frames = count * d_frames;
    const std::vector<uint8_t> coded = coded_bits_of(*this, bits, count);
    std::vector<uint8_t> channel(d_layout->channel_bits);
    std::minstd_rand random;
    for (size_t frame = 0; frame < frames; ++frame) {
        if (frame % d_frames == 0)
            random = std::minstd_rand();
        if (p.codewords > 0 && coding().coded_bits() < channel.size())
            fill_at_random(channel, random);
        d_layout->for_each_bit(
            [to = channel.data(), from = &coded[frame * coding().coded_bits()]](
                size_t i, size_t j) { to[i] = from[j]; });
        d_layout->symbols.map(channel.data(), p.vectors, out);
        out += static_cast<size_t>(p.vectors) * p.streams;
    }
}

void frame_format::deinterleave(const float* channel, float* coded) const
{
    if (!frame_params().puncture.empty())
        std::fill_n(coded, coded_bits(), 0.0F);
    for (int frame = 0; frame < d_frames; ++frame) {
        d_layout->for_each_bit([=](size_t i, size_t j) { coded[j] = channel[i]; });
        channel += d_layout->channel_bits;
        coded += coding().coded_bits();
    }
}

void frame_format::deinterleave(const int8_t* channel, int8_t* coded) const
{
    const layout& l = *d_layout;
    const size_t period = l.position.size();
    const size_t count = coding().coded_bits();
    const size_t whole = std::min(l.channel_bits / period, count / l.coded_period);
    for (int frame = 0; frame < d_frames; ++frame, channel += l.channel_bits, coded += count) {
        const bool moved =
            scatter_rows({channel, coded, whole, period, l.coded_period, l.position.data()});
        const size_t done = moved ? whole : 0;
        std::fill(coded + done * l.coded_period, coded + count, 0);
        l.for_each_bit([=](size_t i, size_t j) { coded[j] = channel[i]; }, done);
    }
}

void frame_format::interleave(const float* coded, float* channel) const
{
    const layout& l = *d_layout;
    const size_t whole =
        std::min(l.channel_bits / l.position.size(), coding().coded_bits() / l.coded_period);
    for (int frame = 0; frame < d_frames; ++frame) {
        std::fill(channel + whole * l.position.size(), channel + l.channel_bits, 0.0F);
        d_layout->for_each_bit([=](size_t i, size_t j) { channel[i] = coded[j]; });
        channel += d_layout->channel_bits;
        coded += coding().coded_bits();
    }
}

} // namespace gr::turbomimo
