// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame/pass_decoder.h"
#include "base/require.h"
#include "code/bcjr.h"
#include "code/crc.h"
#include "code/levels.h"

#include <algorithm>

namespace gr::turbomimo
{
namespace
{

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

/// Keeps what a failed check has found to be right, and settles the words that lie within it.
void keep_right_bits(const channel_code& code, frame_progress& progress)
{
    known_bits& known = progress.known;
    known.add(progress.contents.right, progress.bits);
    for (size_t word = 0; !known.ranges.empty() && word < code.words(); ++word)
        if (known.cover({code.input_start(word), code.input_start(word + 1)}))
            progress.settled[word] = 1;
}

bool few_are_weak(const int8_t* levels, int count)
{
    int weak = 0;
    for (int i = 0; i < count; ++i)
        weak += levels[i] > -levels_per_unit && levels[i] < levels_per_unit;
    return weak <= count / 32;
}

/// Scratch memory only grows, since a vector that regrows is cleared again.
template <class T>
T* with_room(std::vector<T>& memory, size_t count)
{
    memory.resize(std::max(memory.size(), count));
    return memory.data();
}

} // namespace

void frame_progress::copy_info(const frame_format& format, uint8_t* info) const
{
    const size_t count = format.info_bits() / format.frames();
    const size_t steps = format.coding().steps();
    for (int frame = 0; frame < format.frames(); ++frame)
        std::copy_n(&bits[frame * steps], count, info + frame * count);
}

void frame_progress::set_info(const frame_format& format, const uint8_t* info)
{
    const size_t count = format.info_bits() / format.frames();
    const size_t steps = format.coding().steps();
    for (int frame = 0; frame < format.frames(); ++frame)
        std::copy_n(info + frame * count, count, &bits[frame * steps]);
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
    progress.decided = true;
    progress.known.write_over(progress.bits.data());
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
    const bool doubted = !progress.passed && progress.finished && !with_crc && !request.last;
    if (doubted)
        std::fill(progress.settled.begin(), progress.settled.end(), 0);
    progress.finished = progress.passed || (progress.finished && !doubted);
    if (!progress.finished && format.frames() == 1)
        keep_right_bits(format.coding(), progress);
    return misled || doubted;
}

/// Decodes on levels, where the code can. If that does all that the pass needs, returns true.
bool pass_decoder::guess(const frame_format& format, const float* llrs, const code_task& task,
                         const pass_request& request, frame_progress& progress)
{
    const channel_code& code = format.coding();
    if (!code.would_guess(task))
        return false;
    int8_t* const channel = with_room(d_channel_levels, format.channel_bits());
    int8_t* const coded = with_room(d_coded_levels, format.coded_bits());
    to_levels(llrs, format.channel_bits(), channel);
    // On a weak frame a guess can be luckier than the decision, which an exact metric promises.
    const bool exact = d_options.metric != bcjr_metric::fixed_point;
    const bool soft = task.extrinsic && !exact;
    const bool weak =
        (soft || (exact && !task.trial)) && !few_are_weak(channel, format.channel_bits());
    if (exact && weak)
        return false;
    format.deinterleave(channel, coded);
    const auto softly = [&] {
        return soft && code.guess_softly(task, coded) && !judge(format, request, progress);
    };
    // Bits that are likely to fail come cheaper with the soft output. But that gets a tie
    // wrong, and one stream's next pass may have the same tie.
    const bool at_once = weak && format.streams() > 1;
    if (at_once && softly())
        return true;
    if (!code.guess(task, coded))
        return false;
    judge(format, request, progress);
    return progress.finished || task.trial || (!at_once && softly());
}

bool pass_decoder::decode(const frame_format& format, const float* llrs,
                          const pass_request& request, frame_progress& progress,
                          const poll_hook& poll)
{
    const channel_code& code = format.coding();
    const size_t frames = format.frames();
    const bool trial = request.trial && !request.last;
    const bool soft = !request.last && !trial;
    const bool checked =
        request.check || (request.use_crc && format.crc()) || code.checks_itself();
    const auto another_pass = [&] { return !request.last && !progress.finished; };
    progress.bits.resize(format.steps());
    progress.settled.resize(frames * code.words());
    progress.decided = progress.passed = progress.finished = false;
    code_task task{with_room(d_coded, format.coded_bits()),
                   frames,
                   progress.settled.data(),
                   progress.bits.data(),
                   soft ? with_room(d_extrinsic, format.coded_bits()) : nullptr,
                   false,
                   d_options,
                   poll,
                   trial,
                   &progress.known};

    if (checked && guess(format, llrs, task, request, progress))
        return another_pass();

    // Where a guess has failed, the decision is likely to. It comes cheaper with the soft
    // output.
    const bool guessed = progress.decided;
    format.deinterleave(llrs, d_coded.data());
    if (checked && !(guessed && soft) && code.decide(task)) {
        judge(format, request, progress);
        if (progress.finished || !soft)
            return another_pass();
        task.bits = nullptr;
    }

    if (!checked && soft && !request.always_decide)
        task.bits = nullptr;
    code.decode(task);
    if (task.bits && judge(format, request, progress) && soft && !progress.finished)
        soften(format, progress.settled, poll);
    return another_pass();
}

void pass_decoder::give_up(const frame_format& format, const pass_request& request,
                           frame_progress& progress)
{
    judge(format, request, progress);
    progress.passed = false;
    progress.finished = true;
}

void pass_decoder::write_priors(const frame_format& format, const frame_progress& progress,
                                float* priors)
{
    const channel_code& code = format.coding();
    std::vector<bit_range> certain;
    certain.reserve(progress.known.ranges.size());
    for (const bit_range inputs : progress.known.ranges)
        certain.push_back(code.determined_by(inputs));
    for (size_t i = 0; i < progress.settled.size(); ++i) {
        const size_t frame_start = i / code.words() * code.coded_bits();
        if (progress.settled[i])
            certain.push_back({frame_start + code.word_start(i % code.words()),
                               frame_start + code.word_start(i % code.words() + 1)});
    }
    if (!certain.empty())
        code.encode(progress.bits.data(), format.frames(),
                    with_room(d_bits, format.coded_bits()));
    for (const auto [first, end] : certain)
        std::transform(
            d_bits.data() + first, d_bits.data() + end, d_extrinsic.data() + first,
            [](uint8_t bit) { return static_cast<float>(2 * bit - 1) * certain_llr; });
    format.interleave(d_extrinsic.data(), priors);
}

void pass_decoder::transfer(const frame_format& format, const float* llrs, float* extrinsic,
                            const poll_hook& poll)
{
    const size_t frames = format.frames();
    with_room(d_extrinsic, format.coded_bits());
    format.deinterleave(llrs, with_room(d_coded, format.coded_bits()));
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
