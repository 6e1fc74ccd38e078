// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame/pass_decoder.h"
#include "base/require.h"
#include "code/crc.h"

#include <algorithm>

namespace gr::turbomimo
{
namespace
{

/// The prior of a bit that is known to be right.
constexpr float settled_llr = 32;

bool all_set(const uint8_t* flags, size_t count)
{
    return std::find(flags, flags + count, 0) == flags + count;
}

/// Settles each frame whose CRC holds, and doubts again the words of one that fails although
/// they all looked right. Returns whether there was such a frame.
bool apply_crcs(const frame_format& format, frame_progress& progress)
{
    const channel_code& code = format.coding();
    const size_t count = format.info_bits() / format.frames() + crc_bits;
    bool misled = false;
    for (int frame = 0; frame < format.frames(); ++frame) {
        uint8_t* settled = &progress.settled[frame * code.words()];
        const bool looked_right = all_set(settled, code.words());
        if (looked_right && !code.checks_itself())
            continue;
        const bool right =
            crc32_of_bits(&progress.bits[frame * code.steps()], count) == crc_residue;
        if (right != looked_right)
            std::fill_n(settled, code.words(), right);
        misled |= looked_right && !right;
    }
    return misled;
}

} // namespace

void frame_progress::copy_info(const frame_format& format, uint8_t* info) const
{
    const size_t count = format.info_bits() / format.frames();
    const size_t steps = format.coding().steps();
    for (int frame = 0; frame < format.frames(); ++frame)
        std::copy_n(&bits[frame * steps], count, info + frame * count);
}

std::vector<uint8_t> frame_progress::take_info(const frame_format& format)
{
    std::vector<uint8_t> info;
    if (format.frames() == 1)
        info.swap(bits);
    info.resize(format.info_bits());
    if (format.frames() > 1)
        copy_info(format, info.data());
    return info;
}

bool frame_progress::all_settled() const { return all_set(settled.data(), settled.size()); }

pass_decoder::pass_decoder(decoder_options options) : d_options(options)
{
    require_range("sweeps", options.sweeps, 1, ldpc_code::max_sweeps);
}

/// Returns whether words that had settled are in doubt again.
bool pass_decoder::judge(const frame_format& format, const pass_request& request,
                         frame_progress& progress)
{
    const bool with_crc = request.use_crc && format.crc();
    const bool misled = with_crc && apply_crcs(format, progress);
    progress.passed = progress.finished = progress.all_settled();
    if (!request.check)
        return misled;

    const uint8_t* info = progress.bits.data();
    if (format.frames() > 1) {
        d_bits.resize(format.info_bits());
        progress.copy_info(format, d_bits.data());
        info = d_bits.data();
    }
    progress.contents = {};
    request.check(info, format.info_bits(), progress.contents);
    progress.passed = progress.contents.passed;
    // Parity checks can hold on a wrong word, which is too rare of a CRC to be worth a pass.
    if (!progress.passed && progress.finished && !with_crc && !request.last) {
        std::fill(progress.settled.begin(), progress.settled.end(), 0);
        progress.finished = false;
        return true;
    }
    progress.finished |= progress.passed;
    return misled;
}

bool pass_decoder::decode(const frame_format& format, const float* llrs,
                          const pass_request& request, frame_progress& progress,
                          const poll_hook& poll)
{
    const channel_code& code = format.coding();
    const size_t frames = format.frames();
    const bool soft = !request.last && !request.trial;
    d_coded.resize(format.coded_bits());
    if (soft)
        d_extrinsic.resize(format.coded_bits());
    progress.bits.resize(format.steps());
    progress.settled.resize(frames * code.words());
    format.deinterleave(llrs, d_coded.data());

    code_task task{d_coded.data(),
                   frames,
                   progress.settled.data(),
                   progress.bits.data(),
                   soft ? d_extrinsic.data() : nullptr,
                   false,
                   d_options,
                   poll};
    const bool checked = request.check || (request.use_crc && format.crc());
    progress.decided = progress.passed = progress.finished = false;
    if (checked && code.guess(task))
        judge(format, request, progress);
    progress.decided = progress.finished;
    if (checked && !progress.decided && code.decide(task)) {
        progress.decided = true;
        judge(format, request, progress);
    }
    if (progress.decided && (progress.finished || !soft))
        return !request.last && !progress.finished;

    const bool wants_bits =
        checked || !soft || request.always_decide || code.checks_itself();
    if (progress.decided || !wants_bits)
        task.bits = nullptr;
    code.decode(task);
    if (task.bits) {
        progress.decided = true;
        if (judge(format, request, progress) && soft && !progress.finished)
            soften(format, progress.settled, poll);
    }
    return !request.last && !progress.finished;
}

void pass_decoder::write_priors(const frame_format& format, const frame_progress& progress,
                                float* priors)
{
    const channel_code& code = format.coding();
    const std::vector<uint8_t>& settled = progress.settled;
    if (std::find(settled.begin(), settled.end(), 1) != settled.end()) {
        d_bits.resize(format.coded_bits());
        code.encode(progress.bits.data(), format.frames(), d_bits.data());
        for (size_t i = 0; i < settled.size(); ++i) {
            if (!settled[i])
                continue;
            const size_t frame_start = i / code.words() * code.coded_bits();
            const size_t first = frame_start + code.word_start(i % code.words());
            const size_t end = frame_start + code.word_start(i % code.words() + 1);
            std::transform(d_bits.data() + first, d_bits.data() + end,
                           d_extrinsic.data() + first,
                           [](uint8_t bit) { return bit ? settled_llr : -settled_llr; });
        }
    }
    format.interleave(d_extrinsic.data(), priors);
}

void pass_decoder::transfer(const frame_format& format, const float* llrs, float* extrinsic,
                            const poll_hook& poll)
{
    const size_t frames = format.frames();
    d_coded.resize(format.coded_bits());
    d_extrinsic.resize(format.coded_bits());
    format.deinterleave(llrs, d_coded.data());
    soften(format, std::vector<uint8_t>(frames * format.coding().words()), poll);
    format.interleave(d_extrinsic.data(), extrinsic);
}

/// Gives every word that is not settled its extrinsic LLRs, whether or not its checks hold.
void pass_decoder::soften(const frame_format& format, std::vector<uint8_t> settled,
                          const poll_hook& poll)
{
    d_bits.resize(format.steps());
    format.coding().decode({d_coded.data(), static_cast<size_t>(format.frames()),
                            settled.data(), d_bits.data(), d_extrinsic.data(), true, d_options,
                            poll});
}

} // namespace gr::turbomimo
