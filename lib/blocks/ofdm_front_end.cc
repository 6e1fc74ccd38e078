// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "blocks/plumbing/burst_front_end.h"
#include "blocks/plumbing/findings_tag.h"
#include "blocks/plumbing/format_dictionary.h"
#include "link/packet_finder.h"
#include <gnuradio/turbomimo/ofdm_front_end.h>

namespace gr::turbomimo
{
namespace
{

ofdm::canceller::geometry geometry_of(const link::layout& air)
{
    // Indoor echoes are within 24 samples at any rate, however long the prefix.
    return {air.preamble, 1, std::clamp(air.p.cp, 16, 24), air.p.cp};
}

class link_front_end : public ofdm_front_end, public burst_front_end
{
public:
    link_front_end(link::settings link, int antennas, bool live, double sample_rate,
                   bool repairs)
        : gr::block("ofdm_front_end", io_signature::make(antennas, antennas, sizeof(cfloat)),
                    io_signature::make(1, 1, static_cast<int>(sizeof(cfloat)) * antennas)),
          burst_front_end(antennas, live, sample_rate, geometry_of(link.air())),
          d_link(std::move(link)), d_sample_rate(sample_rate), d_repairs(repairs)
    {
        for (const char* name : link::skip_names)
            d_skipped.push_back(&add_counter(name));
        for (size_t index = 0; index < d_link.rates().size(); ++index)
            format_of(index, 0);
    }

private:
    std::shared_ptr<ofdm::finder> make_finder() override
    {
        return std::make_shared<link::packet_finder>(
            d_link, antennas(),
            [this](const link::announced_packet& packet) { receive(packet); },
            [this](link::skip_reason reason) { skip(reason); }, jobs(), d_repairs);
    }

    std::unique_ptr<ofdm::finder> make_searcher(const ofdm::search_hooks& hooks) override
    {
        const auto on_packet = [this, hooks](link::announced_packet packet) {
            const int64_t start = std::max<int64_t>(packet.radio.start, 0);
            if (!hooks.sought(start, 1))
                return;
            packet.wants_csi = reports_csi();
            auto field = link::demodulate(d_link, packet);
            auto footprint = link::footprint_of(d_link, packet.mode, field, start);
            hooks.found(
                {std::move(footprint), [this, mode = packet.mode, field = std::move(field),
                                        start](int64_t origin, int64_t attempt) mutable {
                     enqueue_again(frame_of(mode, origin + start, std::move(field)), attempt);
                 }});
        };
        return std::make_unique<link::packet_finder>(
            d_link, antennas(), on_packet, [](link::skip_reason) {}, hooks.jobs, d_repairs);
    }

    const tagged_format& format_of(size_t index, int copy)
    {
        return d_formats.try_emplace({index, copy}, d_link.rates()[index].format_of(copy))
            .first->second;
    }

    void skip(link::skip_reason reason)
    {
        counter& count = *d_skipped[static_cast<size_t>(reason)];
        if (reason == link::skip_reason::other_format)
            report(count,
                   "skipped a packet whose sender has another frame format or other tones");
        else
            ++count;
    }

    void receive(link::announced_packet announced)
    {
        if (!admit(!announced.mode.weak))
            return;
        announced.wants_csi = reports_csi();
        jobs().add([this, announced = std::move(announced)] {
            return [this, mode = announced.mode, start = announced.radio.start,
                    field = link::demodulate(d_link, announced)]() mutable {
                deliver(mode, start, std::move(field));
            };
        });
    }

    void deliver(const link::packet_mode& mode, int64_t start, ofdm::received_field field)
    {
        start = stretch_start() + std::max<int64_t>(start, 0);
        const auto attempt = cancels()
                                 ? attempt_at(link::footprint_of(d_link, mode, field, start))
                                 : std::nullopt;
        enqueue(frame_of(mode, start, std::move(field)), attempt);
    }

    found_frame frame_of(const link::packet_mode& mode, int64_t start,
                         ofdm::received_field field)
    {
        field.carrier_offset += carrier_shift(start);
        found_frame frame{
            std::exchange(field.y, {}),
            start,
            pmt::init_c32vector(field.channel.size(), field.channel),
            format_of(mode.format, mode.copy).train(mode.frames, frame_check::link).dictionary,
            {},
            field.basis};
        frame.repeat = mode.copy > 0;
        describe(mode, field, frame.tag);
        frame.tag.add(TURBOMIMO_KEY("channel_estimate"), by_frequency(field.channel));
        return frame;
    }

    /// The matrices from the lowest tone up, as people plot them.
    pmt::pmt_t by_frequency(const std::vector<cfloat>& channel) const
    {
        const std::vector<int>& order = d_link.air().ascending;
        size_t size = channel.size();
        const size_t matrix = size / order.size();
        pmt::pmt_t out = pmt::make_c32vector(size, 0);
        cfloat* to = pmt::c32vector_writable_elements(out, size);
        for (const int index : order)
            to = std::copy_n(&channel[index * matrix], matrix, to);
        return out;
    }

    void describe(const link::packet_mode& mode, const ofdm::received_field& field,
                  fields& tag) const
    {
        const link::layout& air = d_link.air();
        const double vectors_per_second = d_sample_rate *
                                          static_cast<double>(air.tones.data.size()) /
                                          (air.p.fft_size + air.p.cp);
        tag.add_integer(TURBOMIMO_KEY("antennas"), antennas())
            .add_integer(TURBOMIMO_KEY("copies"), 1) // until the detector combines it
            .add_integer(TURBOMIMO_KEY("streams"), mode.streams)
            .add_integer(TURBOMIMO_KEY("format_index"), static_cast<int64_t>(mode.format))
            .add_integer(TURBOMIMO_KEY("samples"), mode.samples)
            .add_integer(TURBOMIMO_KEY("length"), mode.fields.length)
            .add_integer(TURBOMIMO_KEY("copy"), mode.copy)
            .add_integer(TURBOMIMO_KEY("sequence"), mode.fields.sequence)
            .add_real(TURBOMIMO_KEY("rate_mbps"),
                      d_link.rates()[mode.format].bits_per_vector() * vectors_per_second / 1e6)
            .add_real(TURBOMIMO_KEY("snr_db"), field.snr_db)
            .add_real(TURBOMIMO_KEY("cfo_hz"), field.carrier_offset * d_sample_rate)
            .add_real(TURBOMIMO_KEY("clock_ppm"), field.clock_offset_ppm);
        if (mode.weak)
            tag.add_flag(TURBOMIMO_KEY("weak"), true);
        describe_measurement(field.measured, full_scale(), d_sample_rate / air.p.fft_size,
                             d_sample_rate, tag);
        describe_findings(field.found, d_sample_rate, 1, tag);
    }

    const link::settings d_link;
    const double d_sample_rate;
    const bool d_repairs;
    std::map<std::pair<size_t, int>, tagged_format> d_formats; ///< by index and copy
    std::vector<counter*> d_skipped;
};

} // namespace

ofdm_front_end::sptr ofdm_front_end::make(const std::vector<frame_format>& formats,
                                          const ofdm_format& ofdm, int antennas, bool live,
                                          double sample_rate, bool repairs)
{
    require_range("antennas", antennas, 1, ofdm::max_antennas);
    require_range("sample_rate", sample_rate, 1.0, 1e12);
    return gnuradio::make_block_sptr<link_front_end>(link::settings(formats, ofdm), antennas,
                                                     live, sample_rate, repairs);
}

} // namespace gr::turbomimo
