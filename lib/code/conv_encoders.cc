// SPDX-License-Identifier: GPL-3.0-or-later
#include "code/conv_encoders.h"
#include "code/rough_bcjr.h"
#include "code/rough_viterbi.h"

#include <algorithm>
#include <cstring>

namespace gr::turbomimo
{
namespace
{

/// Copies `count` groups of `width` values between arrays with different strides.
template <class T>
void copy_groups(const T* from, size_t from_stride, T* to, size_t to_stride, size_t count,
                 size_t width)
{
    if (from_stride == width && to_stride == width) {
        std::copy_n(from, count * width, to);
        return;
    }
    if (width == 2) { // the usual code, in one move a step
        for (size_t i = 0; i < count; ++i)
            std::memcpy(to + i * to_stride, from + i * from_stride, 2 * sizeof(T));
        return;
    }
    for (size_t j = 0; j < width; ++j)
        for (size_t i = 0; i < count; ++i)
            to[i * to_stride + j] = from[i * from_stride + j];
}

/// What a decoder is given: a trellis that starts in the zero state, or bites its tail.
template <class Llr>
struct trellis {
    const Llr* llrs;
    size_t steps;
    bool terminated;
    float* extrinsic; ///< or null
    uint8_t* bits;    ///< or null
};

} // namespace

conv_encoders::conv_encoders(conv_code code, size_t encoders, size_t steps, bool terminated)
    : d_code(std::move(code)), d_encoders(encoders), d_steps(steps), d_terminated(terminated)
{
}

size_t conv_encoders::steps_of(size_t encoder, size_t inputs) const
{
    return (inputs + d_encoders - 1 - encoder) / d_encoders;
}

bit_range conv_encoders::determined_by(bit_range inputs) const
{
    if (!splits())
        return {};
    const size_t first = std::min(inputs.first + d_encoders * d_code.memory(), inputs.end);
    return {first * d_code.outputs(), inputs.end * d_code.outputs()};
}

void conv_encoders::encode(const uint8_t* bits, size_t frames, uint8_t* coded) const
{
    const size_t width = d_code.outputs();
    std::vector<uint8_t> in(d_encoders > 1 ? steps_of(0, d_steps) : 0);
    std::vector<uint8_t> out(in.size() * width);
    for (; frames-- > 0; bits += d_steps, coded += coded_bits()) {
        if (d_encoders == 1) {
            d_code.encode(bits, d_steps, coded, d_terminated);
            continue;
        }
        for (size_t e = 0; e < std::min(d_encoders, d_steps); ++e) {
            const size_t count = steps_of(e, d_steps);
            copy_groups(bits + e, d_encoders, in.data(), 1, count, 1);
            d_code.encode(in.data(), count, out.data(), d_terminated);
            copy_groups(out.data(), width, coded + e * width, d_encoders * width, count, width);
        }
    }
}

std::vector<conv_encoders::stretch> conv_encoders::stretches(const known_bits* known) const
{
    const size_t memory = d_code.memory();
    std::vector<stretch> found;
    for (size_t e = 0; e < d_encoders; ++e) {
        size_t first = 0;
        for (size_t i = 0; known && splits() && i < known->ranges.size(); ++i) {
            const size_t from = steps_of(e, known->ranges[i].first);
            const size_t to = steps_of(e, known->ranges[i].end);
            if (from + memory > to)
                continue;
            found.push_back({e, first, from, from + memory});
            first = to;
        }
        if (const size_t end = steps_of(e, d_steps); first < end)
            found.push_back({e, first, end, end});
    }
    return found;
}

/// The code is linear, so negating the LLRs of the ones that the known inputs alone would send
/// leaves a trellis from the zero state to the zero state. Doing it again undoes it.
template <class Llr>
void conv_encoders::remove_known(const stretch& part, const known_bits* known, Llr* llrs) const
{
    const size_t memory = d_code.memory();
    const auto negate = [&](size_t first, size_t end) {
        for (size_t step = first; step < end; ++step) {
            unsigned history = 0;
            for (size_t age = 0; age <= std::min(memory, step); ++age)
                if (const size_t at = step - age; at < part.first || at >= part.known_from)
                    history |= known->bits[at * d_encoders + part.encoder] << age;
            Llr* own = llrs + (step - part.first) * d_code.outputs();
            for (unsigned word = d_code.output(history) ^ d_code.output(0); word != 0;
                 word >>= 1, ++own)
                *own = word & 1U ? -*own : *own;
        }
    };
    const size_t head_end = std::min(part.first + memory, part.known_from);
    negate(part.first, head_end);
    negate(part.known_from, part.end);
}

/// Calls decode(trellis) for each stretch of each frame that is not settled, until one refuses.
template <class Llr, class Decode>
bool conv_encoders::each_trellis(const code_task& task, const Llr* llrs, float* extrinsic,
                                 Decode decode) const
{
    thread_local std::vector<Llr> own_llrs;
    thread_local std::vector<float> own_extrinsic;
    thread_local std::vector<uint8_t> own_bits;
    const size_t width = d_code.outputs();
    const size_t stride = d_encoders * width;
    const auto decode_part = [&](size_t frame, const stretch& part) {
        const size_t steps = part.end - part.first;
        const size_t input = frame * d_steps + part.first * d_encoders + part.encoder;
        const trellis<Llr> in_place{llrs + input * width, steps,
                                    d_terminated || part.known_from < part.end,
                                    extrinsic ? extrinsic + input * width : nullptr,
                                    task.bits ? task.bits + input : nullptr};
        if (d_encoders == 1 && part.first == 0 && part.known_from == d_steps)
            return decode(in_place);
        own_llrs.resize(std::max(own_llrs.size(), steps * width));
        own_extrinsic.resize(std::max(own_extrinsic.size(), extrinsic ? steps * width : 0));
        own_bits.resize(std::max(own_bits.size(), steps));
        copy_groups(in_place.llrs, stride, own_llrs.data(), width, steps, width);
        remove_known(part, task.known, own_llrs.data());
        if (!decode(trellis<Llr>{own_llrs.data(), steps, in_place.terminated,
                                 extrinsic ? own_extrinsic.data() : nullptr,
                                 task.bits ? own_bits.data() : nullptr}))
            return false;
        if (task.bits)
            copy_groups(own_bits.data(), 1, in_place.bits, d_encoders,
                        part.known_from - part.first, 1);
        if (extrinsic) {
            remove_known(part, task.known, own_extrinsic.data());
            copy_groups(own_extrinsic.data(), width, in_place.extrinsic, stride, steps, width);
        }
        return true;
    };
    const std::vector<stretch> parts = stretches(task.known);
    for (size_t frame = 0; frame < task.frames; ++frame)
        for (const stretch& part : parts)
            if (!task.settled[frame] && !decode_part(frame, part))
                return false;
    return true;
}

bool conv_encoders::would_guess(const code_task& task) const
{
    return task.options.metric != bcjr_metric::log_map && has_rough_viterbi(d_code);
}

bool conv_encoders::guess(const code_task& task, const int8_t* levels) const
{
    return each_trellis(task, levels, nullptr, [&](const trellis<int8_t>& t) {
        return guess_input(d_code, t.llrs, t.steps, t.terminated, t.bits);
    });
}

bool conv_encoders::guess_softly(const code_task& task, const int8_t* levels) const
{
    return each_trellis(task, levels, task.extrinsic, [&](const trellis<int8_t>& t) {
        return rough_bcjr(
            {d_code, t.llrs, t.steps, t.terminated, t.extrinsic, t.bits, task.poll});
    });
}

bool conv_encoders::decide(const code_task& task) const
{
    return each_trellis(task, task.llrs, nullptr, [&](const trellis<float>& t) {
        return viterbi({d_code, t.llrs, t.steps, t.terminated, nullptr, nullptr, task.poll},
                       t.bits, task.options.metric);
    });
}

void conv_encoders::decode(const code_task& task) const
{
    thread_local std::vector<float> info;
    each_trellis(task, task.llrs, task.extrinsic, [&](const trellis<float>& t) {
        bcjr_task own{d_code, t.llrs, t.steps, t.terminated, t.extrinsic, nullptr, task.poll};
        // Only the slow kernel has a recursive code's input LLRs.
        if (t.bits && !(d_code.recursive() && viterbi(own, t.bits, task.options.metric))) {
            info.resize(t.steps);
            own.info = info.data();
        }
        if (own.info || own.extrinsic)
            bcjr(own, task.options.metric);
        if (own.info)
            std::transform(info.begin(), info.end(), t.bits, [](float llr) { return llr > 0; });
        return true;
    });
}

} // namespace gr::turbomimo
