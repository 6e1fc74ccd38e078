// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/frame_decoder.h"
#include "code/crc.h"
#include "code/sparse_viterbi.h"

namespace gr::turbomimo
{
namespace
{

bool is_wifi(frame_check check)
{
    return check == frame_check::wifi || check == frame_check::wifi_ampdu;
}

bool passes_check(decoded_frame& frame)
{
    const frame_format& format = frame.tag.format.format;
    const frame_check check = format.params().check;
    if (check == frame_check::crc32)
        return crc32_of_bits(frame.bits.data(), format.info_bits() + crc_bits) == crc_residue;
    if (!is_wifi(check))
        return false;
    frame.psdu = wifi::descramble(frame.bits.data(), format.info_bits());
    frame.contents = wifi::split_psdu(frame.psdu, check == frame_check::wifi_ampdu);
    return frame.contents.intact();
}

} // namespace

decoded_frame frame_decoder::decode(pass_tag tag, const float* llrs)
{
    decoded_frame frame(std::move(tag));
    const frame_format& format = frame.tag.format.format;
    const size_t steps = format.steps();
    d_coded.resize(format.coded_bits());
    d_extrinsic.resize(format.coded_bits());
    d_info.resize(steps);
    frame.bits.resize(steps);
    format.deinterleave(llrs, d_coded.data());

    const poll_hook never;
    bcjr_task task{format.code(),
                   d_coded.data(),
                   steps,
                   format.params().terminated,
                   frame.tag.last ? nullptr : d_extrinsic.data(),
                   nullptr,
                   never};
    const bool checked = format.params().check != frame_check::none;
    frame.check_passed = checked && format.params().puncture.empty() &&
                         sparse_viterbi(task, frame.bits.data(), d_metric) &&
                         passes_check(frame);
    bool decided = frame.check_passed;
    if (checked && !decided) {
        decided = viterbi(task, frame.bits.data(), d_metric);
        frame.check_passed = decided && passes_check(frame);
    }
    if (!frame.check_passed) {
        if (frame.tag.last || (checked && !decided))
            task.info = d_info.data();
        bcjr(task, d_metric);
    }
    if (task.info) {
        std::transform(d_info.begin(), d_info.end(), frame.bits.begin(),
                       [](float llr) { return llr > 0; });
        frame.check_passed = passes_check(frame);
    }
    frame.bits.resize(decided || task.info ? format.info_bits() : 0);

    if (!frame.tag.last && !frame.check_passed) {
        d_priors.resize(format.channel_bits());
        format.interleave(d_extrinsic.data(), d_priors.data());
        frame.priors = pmt::init_f32vector(d_priors.size(), d_priors);
    }
    return frame;
}

void decoded_frame::append_pdus(fields& meta, std::vector<pmt::pmt_t>& out) const
{
    meta.set(TURBOMIMO_KEY("frame"), pmt::from_long(tag.frame))
        .set(TURBOMIMO_KEY("iterations"), pmt::from_long(tag.pass))
        .set(TURBOMIMO_KEY("nodes"), pmt::from_long(tag.nodes))
        .set(TURBOMIMO_KEY("budget_hits"), pmt::from_long(tag.budget_hits));
    const frame_check check = tag.format.format.params().check;
    if (check == frame_check::crc32)
        meta.set(TURBOMIMO_KEY("crc_ok"), pmt::from_bool(check_passed));
    if (!is_wifi(check))
        return out.push_back(pmt::cons(meta.to_pmt(), pmt::init_u8vector(bits.size(), bits)));

    for (const wifi::mpdu& mpdu : contents.mpdus) {
        meta.set(TURBOMIMO_KEY("crc_ok"), pmt::from_bool(mpdu.fcs_ok));
        if (check == frame_check::wifi_ampdu)
            meta.set(TURBOMIMO_KEY("mpdu"), pmt::from_long(&mpdu - contents.mpdus.data()))
                .set(TURBOMIMO_KEY("mpdus"),
                     pmt::from_long(static_cast<long>(contents.mpdus.size())))
                .set(TURBOMIMO_KEY("damaged_delimiters"),
                     pmt::from_long(contents.damaged_stretches));
        out.push_back(pmt::cons(meta.to_pmt(),
                                pmt::init_u8vector(mpdu.length, psdu.data() + mpdu.offset)));
    }
}

} // namespace gr::turbomimo
