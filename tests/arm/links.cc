// SPDX-License-Identifier: GPL-3.0-or-later
#include "base/require.h"
#include "checks.h"
#include "frame/iterative_receiver.h"
#include "wifi/coding.h"
#include "wifi/modulator.h"
#include "wifi/packet_finder.h"

#include <array>

namespace gr::turbomimo
{
namespace
{

constexpr int passes = 4;

/// The decisions of each pass.
std::vector<std::vector<uint8_t>> receive(const frame_format& format, bcjr_metric metric,
                                          const std::vector<cfloat>& y,
                                          const std::vector<cfloat>& H, double noise_var)
{
    detector_options options;
    options.llr_max = 6;
    const size_t streams = format.streams();
    const auto size = static_cast<ptrdiff_t>(format.info_bits());
    std::vector<uint8_t> bits(passes * size);
    std::array<int64_t, passes> nodes{};
    std::array<double, passes> seconds{};
    iterative_receiver(format, format.streams(), options, passes, {metric})
        .receive(y.data(), H.data(), H.size() / (streams * streams), noise_var, bits.data(),
                 nodes.data(), seconds.data(), {});
    std::vector<std::vector<uint8_t>> decisions;
    for (auto first = bits.begin(); first != bits.end(); first += size)
        decisions.emplace_back(first, first + size);
    return decisions;
}

/// 4x4 16-QAM, at an SNR where most frames fail after one pass and few after four.
void expect_gain(frame_format::parameters p, int vectors, float snr_db)
{
    constexpr int frames = 12;
    p.streams = 4;
    p.points = qam(16);
    p.vectors = vectors;
    p.interleaver = frame_format::random_interleaver(16 * static_cast<size_t>(vectors), 0);
    const frame_format format(p);
    const float noise_var = 4 * std::pow(10.0F, -snr_db / 10);
    for (const bcjr_metric metric : {bcjr_metric::max_log, bcjr_metric::fixed_point}) {
        draws random;
        int first = 0;
        int last = 0;
        for (int frame = 0; frame < frames; ++frame) {
            const std::vector<uint8_t> bits = random.bits(format.info_bits());
            std::vector<cfloat> symbols(4 * static_cast<size_t>(vectors));
            format.encode(bits.data(), symbols.data());
            std::vector<cfloat> H;
            const std::vector<cfloat> y = random.fade(symbols, 4, noise_var, H);
            const auto decisions = receive(format, metric, y, H, noise_var);
            first += static_cast<int>(decisions.front() != bits);
            last += static_cast<int>(decisions.back() != bits);
        }
        require(first >= frames / 2 && last <= 2, first, " of ", frames,
                " frames failed after one pass, and ", last, " after four");
    }
}

const check convolutional_link("iterating mends a convolutional link",
                               [] { expect_gain(frame_format::parameters(), 64, 11); });

const check ldpc_link("iterating mends an LDPC link", [] {
    frame_format::parameters p;
    p.ldpc = ldpc_code::wifi(1944, 1, 2);
    expect_gain(p, 122, 11);
});

const check wifi_link("an 802.11n packet crosses a channel with offsets and a NaN", [] {
    wifi::transmit_settings settings;
    settings.mcs = 12;
    const wifi::bytes payload(300, 0xA7);
    const auto sent = wifi::modulate(settings, {payload}, false);
    draws random;
    std::array<std::vector<cfloat>, 2> heard;
    for (size_t a = 0; a < 2; ++a)
        for (size_t n = 0; n < sent[0].size() + 2000; ++n) {
            cfloat sample = 0;
            if (n >= 1000 && n - 1000 < sent[0].size())
                sample = sent[a][n - 1000] + cfloat(0, 0.4F) * sent[1 - a][n - 1000];
            heard[a].push_back(sample * std::polar(1.0F, 0.02F * static_cast<float>(n)) +
                               cfloat(0.01F, 0) + random.noise(2e-5F));
        }
    heard[0][77] = NAN;

    std::vector<wifi::received_packet> packets;
    ordered_jobs jobs;
    wifi::packet_finder finder(2, 20,
                               {[] { return true; },
                                [&](const auto& packet) { packets.push_back(packet); },
                                [](const auto&) {}},
                               jobs);
    const std::array<const cfloat*, 2> samples{heard[0].data(), heard[1].data()};
    require(finder.push(samples.data(), heard[0].size()) == 1, "the NaN was not counted");
    finder.flush();
    require(packets.size() == 1, packets.size(), " packets were found");
    const frame_format format(wifi::data_field(packets[0].mode));
    const auto bits =
        receive(format, bcjr_metric::fixed_point, packets[0].y, packets[0].channel, 1).back();
    const wifi::bytes psdu = wifi::descramble(bits.data(), bits.size());
    require(wifi::split_psdu(psdu, false).intact() &&
                std::equal(payload.begin(), payload.end(), psdu.begin()),
            "the packet is damaged");
});

} // namespace
} // namespace gr::turbomimo
