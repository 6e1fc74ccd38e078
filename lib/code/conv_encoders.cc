// SPDX-License-Identifier: GPL-3.0-or-later
#include "code/conv_encoders.h"
#include "code/sparse_viterbi.h"

namespace gr::turbomimo
{
namespace
{

/// Copies `count` groups of `width` values between arrays with different strides.
template <class T>
void copy_groups(const T* from, size_t from_stride, T* to, size_t to_stride, size_t count,
                 size_t width)
{
    if (width == 2) { // the usual code, in one move a step
        for (size_t i = 0; i < count; ++i)
            __builtin_memcpy(to + i * to_stride, from + i * from_stride, 2 * sizeof(T));
        return;
    }
    for (size_t j = 0; j < width; ++j)
        for (size_t i = 0; i < count; ++i)
            to[i * to_stride + j] = from[i * from_stride + j];
}

} // namespace

conv_encoders::conv_encoders(conv_code code, size_t encoders, size_t steps, bool terminated,
                             bool punctured)
    : d_code(std::move(code)), d_encoders(encoders), d_steps(steps), d_terminated(terminated),
      d_punctured(punctured)
{
}

size_t conv_encoders::steps_of(size_t encoder) const
{
    return (d_steps + d_encoders - 1 - encoder) / d_encoders;
}

void conv_encoders::encode(const uint8_t* bits, size_t frames, uint8_t* coded) const
{
    const size_t width = d_code.outputs();
    std::vector<uint8_t> in(d_encoders > 1 ? steps_of(0) : 0);
    std::vector<uint8_t> out(in.size() * width);
    for (; frames-- > 0; bits += d_steps, coded += coded_bits()) {
        if (d_encoders == 1) {
            d_code.encode(bits, d_steps, coded);
            continue;
        }
        for (size_t e = 0; e < std::min(d_encoders, d_steps); ++e) {
            const size_t count = steps_of(e);
            copy_groups(bits + e, d_encoders, in.data(), 1, count, 1);
            d_code.encode(in.data(), count, out.data());
            copy_groups(out.data(), width, coded + e * width, d_encoders * width, count, width);
        }
    }
}

/// Calls decode(trellis, bits) for each encoder of each frame that is not settled. Returns
/// whether it succeeded on the whole of any frame.
template <class Decode>
bool conv_encoders::each_trellis(const code_task& task, bool soft, Decode decode) const
{
    thread_local std::vector<float> own_llrs, own_extrinsic;
    thread_local std::vector<uint8_t> own_bits;
    const size_t width = d_code.outputs();
    const size_t stride = d_encoders * width;
    bool any = false;
    for (size_t frame = 0; frame < task.frames; ++frame) {
        if (task.settled[frame])
            continue;
        const float* llrs = task.llrs + frame * coded_bits();
        float* extrinsic =
            soft && task.extrinsic ? task.extrinsic + frame * coded_bits() : nullptr;
        uint8_t* bits = task.bits ? task.bits + frame * d_steps : nullptr;
        if (d_encoders == 1) {
            any |= decode({d_code, llrs, d_steps, d_terminated, extrinsic, nullptr, task.poll},
                          bits);
            continue;
        }
        own_llrs.resize(steps_of(0) * width);
        own_extrinsic.resize(own_llrs.size());
        own_bits.resize(steps_of(0));
        bool whole = true;
        for (size_t e = 0; whole && e < std::min(d_encoders, d_steps); ++e) {
            const size_t count = steps_of(e);
            copy_groups(llrs + e * width, stride, own_llrs.data(), width, count, width);
            whole = decode({d_code, own_llrs.data(), count, d_terminated,
                            extrinsic ? own_extrinsic.data() : nullptr, nullptr, task.poll},
                           bits ? own_bits.data() : nullptr);
            if (whole && bits)
                copy_groups(own_bits.data(), 1, bits + e, d_encoders, count, 1);
            if (whole && extrinsic)
                copy_groups(own_extrinsic.data(), width, extrinsic + e * width, stride, count,
                            width);
        }
        any |= whole;
    }
    return any;
}

bool conv_encoders::guess(const code_task& task) const
{
    return !d_punctured &&
           each_trellis(task, false, [&](const bcjr_task& trellis, uint8_t* bits) {
               return sparse_viterbi(trellis, bits, task.options.metric);
           });
}

bool conv_encoders::decide(const code_task& task) const
{
    return each_trellis(task, false, [&](const bcjr_task& trellis, uint8_t* bits) {
        return viterbi(trellis, bits, task.options.metric);
    });
}

void conv_encoders::decode(const code_task& task) const
{
    thread_local std::vector<float> info;
    each_trellis(task, true, [&](bcjr_task trellis, uint8_t* bits) {
        if (bits) {
            info.resize(trellis.steps);
            trellis.info = info.data();
        }
        bcjr(trellis, task.options.metric);
        if (bits)
            std::transform(info.begin(), info.end(), bits, [](float llr) { return llr > 0; });
        return true;
    });
}

} // namespace gr::turbomimo
