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

std::vector<decoded_frame>& frame_decoder::decode()
{
    double microseconds = 0;
    for (const decoded_frame& frame : d_batch)
        microseconds += frame.format().steps() * (frame.tag.trial ? 0.005 : 0.012);
    // Only the block's own thread learns of a stop, and can then leave a call that hangs.
    if (!d_batch.empty() && runs_users_code(d_batch.back().format()))
        microseconds = 0;
    d_pool->run(
        d_batch.size(), [this](size_t i) { d_slots[i].decode(d_batch[i]); }, microseconds);
    d_decoded.clear();
    d_decoded.swap(d_batch);
    return d_decoded;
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

void decoded_frame::append_pdus(fields meta, std::vector<flat_pdu>& out) const
{
    const auto set_integer = [&meta](const pmt::pmt_t& key, int64_t value) {
        meta.erase(key).add_integer(key, value);
    };
    const auto set_flag = [&meta](const pmt::pmt_t& key, bool value) {
        meta.erase(key).add_flag(key, value);
    };
    set_integer(TURBOMIMO_KEY("frame"), tag.frame);
    set_integer(TURBOMIMO_KEY("iterations"), tag.pass);
    set_integer(TURBOMIMO_KEY("nodes"), tag.nodes);
    set_integer(TURBOMIMO_KEY("budget_hits"), tag.budget_hits);
    if (error)
        set_flag(TURBOMIMO_KEY("code_error"), true);
    if (!check_with(format().check()).packets) {
        if (format().crc())
            set_flag(TURBOMIMO_KEY("crc_ok"), progress.passed);
        else if (format().coding().checks_itself())
            set_flag(TURBOMIMO_KEY("parity_ok"), progress.passed);
        out.push_back({std::move(meta), std::vector<uint8_t>(format().info_bits())});
        return progress.copy_info(format(), out.back().bytes.data());
    }
    const bool recovered = meta.has(TURBOMIMO_KEY("recovered"));
    for (const checked_packets::packet& packet : progress.contents.packets) {
        if (recovered && packet.first_reading)
            meta.erase(TURBOMIMO_KEY("recovered"));
        else if (recovered)
            set_flag(TURBOMIMO_KEY("recovered"), true);
        set_flag(TURBOMIMO_KEY("crc_ok"), packet.ok);
        for (const auto& [name, value] : packet.fields)
            set_integer(pmt::intern(name), value);
        const uint8_t* first = progress.contents.bytes.data() + packet.offset;
        out.push_back({meta, {first, first + packet.length}});
    }
}

} // namespace gr::turbomimo
