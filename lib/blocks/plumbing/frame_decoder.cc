// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/frame_decoder.h"
#include "blocks/plumbing/frame_checks.h"

#include <algorithm>

namespace gr::turbomimo
{

bool runs_users_code(const frame_format& format)
{
    const auto& code = format.frame_params().user;
    return code && code != user_code::uncoded();
}

void frame_decoder::set_threads(int threads)
{
    d_pool.emplace(threads);
    d_slots.assign(threads > 1 ? 4 * threads : 1, {pass_decoder(d_options)});
}

void frame_decoder::add(pass_tag tag, const float* llrs, decoded_frame* earlier)
{
    d_slots[d_batch.size()].llrs = llrs;
    decoded_frame& frame = d_batch.emplace_back(std::move(tag));
    frame.again = earlier && earlier->tag.pass == frame.tag.pass;
    if (earlier && earlier->tag.format.dictionary == frame.tag.format.dictionary)
        frame.progress = std::move(earlier->progress);
}

bool frame_decoder::full() const
{
    return d_batch.size() == d_slots.size() ||
           (!d_batch.empty() && runs_users_code(d_batch.back().format()));
}

bool frame_decoder::holds(int64_t frame) const
{
    return std::any_of(d_batch.begin(), d_batch.end(),
                       [&](const decoded_frame& each) { return each.tag.frame == frame; });
}

std::vector<decoded_frame> frame_decoder::decode()
{
    double microseconds = 0;
    for (const decoded_frame& frame : d_batch)
        microseconds += frame.format().steps() * (frame.tag.trial ? 0.005 : 0.012);
    // Only the block's own thread learns of a stop, and can then leave a call that hangs.
    if (!d_batch.empty() && runs_users_code(d_batch.back().format()))
        microseconds = 0;
    d_pool->run(
        d_batch.size(), [this](size_t i) { d_slots[i].decode(d_batch[i]); }, microseconds);
    return std::exchange(d_batch, {});
}

void frame_decoder::slot::decode(decoded_frame& frame)
{
    pass_request request{frame.tag.last, check_with(frame.format().check()).packets};
    request.trial = frame.tag.trial;
    try {
        decode(frame, request);
    } catch (const code_error& error) {
        frame.error = error;
        frame.wants_more = false;
        frame.priors = nullptr;
        decoder.give_up(frame.format(), request, frame.progress);
    }
}

void frame_decoder::slot::decode(decoded_frame& frame, const pass_request& request)
{
    const frame_format& format = frame.format();
    frame.wants_more = decoder.decode(format, llrs, request, frame.progress);
    if (!frame.wants_more && !frame.progress.passed && format.check() == frame_check::link)
        frame.llrs.assign(llrs, llrs + format.channel_bits());
    if (!frame.wants_more || request.trial)
        return;
    size_t size = format.channel_bits();
    frame.priors =
        priors.take(size, [](size_t count) { return pmt::make_f32vector(count, 0); });
    decoder.write_priors(format, frame.progress,
                         pmt::f32vector_writable_elements(frame.priors, size));
}

bool decoded_frame::failed() const
{
    return !progress.passed && (error || format().check() != frame_check::none ||
                                format().crc() || format().coding().checks_itself());
}

void decoded_frame::append_pdus(fields& meta, std::vector<pmt::pmt_t>& out) const
{
    meta.set(TURBOMIMO_KEY("frame"), pmt::from_long(tag.frame))
        .set(TURBOMIMO_KEY("iterations"), pmt::from_long(tag.pass))
        .set(TURBOMIMO_KEY("nodes"), pmt::from_long(tag.nodes))
        .set(TURBOMIMO_KEY("budget_hits"), pmt::from_long(tag.budget_hits));
    if (error)
        meta.set(TURBOMIMO_KEY("code_error"), pmt::PMT_T);
    if (!check_with(format().check()).packets) {
        if (format().crc())
            meta.set(TURBOMIMO_KEY("crc_ok"), pmt::from_bool(progress.passed));
        else if (format().coding().checks_itself())
            meta.set(TURBOMIMO_KEY("parity_ok"), pmt::from_bool(progress.passed));
        size_t size = format().info_bits();
        const pmt::pmt_t bits = pmt::make_u8vector(size, 0);
        progress.copy_info(format(), pmt::u8vector_writable_elements(bits, size));
        return out.push_back(pmt::cons(meta.to_pmt(), bits));
    }
    const bool recovered = meta.find(TURBOMIMO_KEY("recovered"));
    for (const checked_packets::packet& packet : progress.contents.packets) {
        if (recovered && packet.first_reading)
            meta.erase(TURBOMIMO_KEY("recovered"));
        else if (recovered)
            meta.set(TURBOMIMO_KEY("recovered"), pmt::PMT_T);
        meta.set(TURBOMIMO_KEY("crc_ok"), pmt::from_bool(packet.ok));
        for (const auto& [name, value] : packet.fields)
            meta.set(pmt::intern(name), pmt::from_long(value));
        const uint8_t* first = progress.contents.bytes.data() + packet.offset;
        out.push_back(pmt::cons(meta.to_pmt(), pmt::init_u8vector(packet.length, first)));
    }
}

} // namespace gr::turbomimo
