// SPDX-License-Identifier: GPL-3.0-or-later
// libFuzzer targets for everything that parses what a stranger sent. TURBOMIMO_FUZZ names one:
// headers, ampdu, link, tags or messages. Each starts from a valid input and lets the fuzzer
// damage it.
#include "blocks/plumbing/frame_decoder.h"
#include "blocks/plumbing/transmit_request.h"
#include "blocks/plumbing/verdicts.h"
#include "detect/frame_detector.h"
#include "link/modulator.h"
#include "link/packet_finder.h"
#include "link/payload.h"
#include "wifi/bit_field.h"
#include "wifi/coding.h"
#include "wifi/he_signal.h"
#include "wifi/packet_finder.h"

#include <fuzzer/FuzzedDataProvider.h>

#include <cstdlib>
#include <map>

namespace
{

using namespace gr::turbomimo;
using input = FuzzedDataProvider;

void check(bool holds)
{
    if (!holds)
        std::abort();
}

/// Whatever a header is allowed to announce must make a frame, and a bounded one.
void check_mode(const wifi::packet_mode& mode)
{
    const frame_format format(wifi::data_field(mode));
    check(mode.samples() <= 200000 && mode.length < 1050200);
    check(mode.sounding() ||
          (format.channel_bits() == mode.symbols() * mode.coded_bits_per_symbol() &&
           (format.info_bits() - wifi::service_bits) / 8 == mode.length));
}

void header_bits(input& in)
{
    uint8_t bits[wifi::he_signal_bits];
    for (uint8_t& bit : bits)
        bit = in.ConsumeBool();
    if (const auto legacy = wifi::parse_legacy_signal(bits))
        check_mode(*legacy);
    wifi::packet_mode mode;
    mode.length = in.ConsumeIntegralInRange(1, 4095);
    wifi::bit_field{42, 4}.write(bits, wifi::crc8(bits, 42));
    check(wifi::parse_he_signal(bits, mode.length, in.ConsumeBool()).he_format);
    const bool vht = in.ConsumeBool();
    if (vht && in.ConsumeBool()) // for one user, with the reserved bits set
        for (const int place : {2, 4, 5, 6, 7, 8, 9, 23, 33})
            bits[place] = 1;
    wifi::bit_field{34, 8}.write(bits, wifi::crc8(bits, 34));
    if (!(vht ? wifi::parse_vht_signal : wifi::parse_ht_signal)(bits, mode))
        check_mode(mode);
}

wifi::transmit_settings any_settings(input& in)
{
    wifi::transmit_settings s;
    s.rate_mbps = in.PickValueInArray({0, 0, 0, 6, 54});
    s.vht = !s.rate_mbps && in.ConsumeBool();
    s.mcs = in.ConsumeIntegralInRange(0, s.vht ? 9 : 32);
    s.streams = s.vht ? in.ConsumeIntegralInRange(1, 4) : 0;
    s.short_gi = in.ConsumeBool();
    s.ldpc = !s.rate_mbps && in.ConsumeBool();
    s.stbc = s.rate_mbps ? 0 : in.PickValueInArray({0, 0, 1, 2});
    s.channel_width = in.PickValueInArray({20, 40, 80});
    s.width = std::min(s.channel_width, in.PickValueInArray({20, 40, 80}));
    s.subchannel = in.ConsumeIntegralInRange(0, s.oversampling() - 1);
    try {
        wifi::mode_of(s);
    } catch (const std::invalid_argument&) {
        s = {};
        s.channel_width = s.width;
    }
    return s;
}

void damage(input& in, ofdm::chains& chains, size_t length)
{
    while (in.remaining_bytes() > 0) {
        auto& chain = chains[in.ConsumeIntegralInRange<size_t>(0, chains.size() - 1)];
        const size_t first = in.ConsumeIntegralInRange<size_t>(0, length - 1);
        const size_t last = std::min<size_t>(length, first + in.ConsumeIntegral<uint8_t>());
        float parts[2] = {};
        in.ConsumeData(parts, sizeof parts);
        for (size_t n = first; n < last; ++n)
            chain[n] = chain[n] * parts[0] + parts[1];
    }
}

/// Header bits with a right CRC, and then a whole packet with damaged samples.
void headers(input& in)
{
    header_bits(in);
    const wifi::transmit_settings settings = any_settings(in);
    auto chains = wifi::modulate(settings, {wifi::bytes(9, 1)}, false);
    const size_t length = in.ConsumeIntegralInRange<size_t>(1, chains[0].size());
    damage(in, chains, length);
    wifi::per_antenna<const cfloat*> samples{};
    for (size_t a = 0; a < chains.size(); ++a)
        samples[a] = chains[a].data();
    const auto on_packet = [&](const wifi::received_packet& packet) {
        const auto format = wifi::data_field(packet.mode);
        const size_t rows = packet.vector_size();
        check(packet.y.size() == format.vectors * rows);
        check(packet.channel.size() % (rows * format.streams) == 0);
        check(std::isfinite(packet.snr_db + packet.carrier_offset + packet.clock_offset_ppm));
    };
    ordered_jobs jobs;
    wifi::packet_finder finder(static_cast<int>(chains.size()), settings.channel_width,
                               {[] { return true; }, on_packet, [](const auto&) {}}, jobs);
    finder.push(samples.data(), length);
    finder.flush();
}

void ampdu(input& in)
{
    std::vector<wifi::bytes> mpdus(in.ConsumeIntegralInRange(1, 6));
    const bool vht = in.ConsumeBool();
    for (auto& mpdu : mpdus) {
        mpdu = in.ConsumeBytes<uint8_t>(in.ConsumeIntegral<uint8_t>());
        mpdu.resize(mpdu.size() + (vht ? in.PickValueInArray({1, 4000, 11000}) : 1));
        wifi::append_fcs(mpdu);
    }
    wifi::bytes psdu = wifi::aggregate(mpdus, vht);
    if (const size_t length = psdu.size(); vht) {
        wifi::pad_aggregate(psdu, length + in.ConsumeIntegral<uint8_t>());
        check(wifi::unpadded_length(psdu) == length);
    }
    const auto whole = wifi::split_psdu(psdu, true);
    check(whole.intact() && whole.mpdus.size() == mpdus.size());
    psdu.resize(in.ConsumeIntegralInRange<size_t>(1, psdu.size() + 8));
    while (in.remaining_bytes() > 0)
        psdu[in.ConsumeIntegralInRange<size_t>(0, psdu.size() - 1)] =
            in.ConsumeIntegral<uint8_t>();
    check(wifi::unpadded_length(psdu) <= psdu.size());
    for (const auto& found : wifi::split_psdu(psdu, true).mpdus)
        check(found.length > 0 && found.offset + found.length <= psdu.size());
}

/// A link's decoded bits, and then a whole packet with damaged samples.
void own_link(input& in)
{
    const std::vector<uint8_t> payload(in.ConsumeIntegralInRange(1, 40), 7);
    auto bits =
        link::pack_payload(payload.data(), payload.size(),
                           link::payload_bits(payload.size()) + in.ConsumeIntegral<uint8_t>());
    for (int flips = in.ConsumeIntegralInRange(0, 4); flips > 0; --flips)
        bits[in.ConsumeIntegralInRange<size_t>(0, bits.size() - 1)] ^= 1U;
    checked_packets found;
    link::check_payload(bits.data(), bits.size(), found);
    const auto& packet = found.packets.at(0);
    check(packet.offset + packet.length <= found.bytes.size());
    check(!found.passed ||
          std::equal(payload.begin(), payload.end(), &found.bytes[packet.offset]));

    static const auto settings = [] {
        frame_format::parameters frame;
        frame.streams = 2;
        frame.points = qam(4);
        frame.vectors = 30;
        ofdm_format::parameters tones;
        tones.fft_size = 24;
        return link::settings({frame_format(frame)}, ofdm_format(tones));
    }();
    auto chains = link::modulate(settings, {payload.data(), payload.size(), 0, 0, 0.15F});
    const size_t length = in.ConsumeIntegralInRange<size_t>(1, chains[0].size());
    damage(in, chains, length);
    const cfloat* samples[] = {chains[0].data(), chains[1].data()};
    const int antennas = in.ConsumeIntegralInRange(1, 2);
    const auto on_packet = [&](const link::announced_packet& announced) {
        const auto received = link::demodulate(settings, announced);
        check(received.y.size() == static_cast<size_t>(announced.mode.vectors) * antennas);
        check(std::isfinite(received.snr_db + received.carrier_offset));
    };
    ordered_jobs jobs;
    link::packet_finder finder(
        settings, antennas, on_packet, [](link::skip_reason) {}, jobs);
    finder.push(samples, length);
    finder.flush();
}

template <class T>
std::vector<T> any_values(input& in)
{
    std::vector<T> values(in.ConsumeIntegralInRange(0, 32));
    if (!values.empty())
        in.ConsumeData(values.data(), values.size() * sizeof(T));
    return values;
}

pmt::pmt_t any_value(input& in, int depth = 0)
{
    const auto vector = [](auto make, const auto& values) {
        return make(values.size(), values.data());
    };
    switch (in.ConsumeIntegralInRange(0, depth < 3 ? 11 : 10)) {
    case 0:
        return pmt::from_long(in.ConsumeIntegral<int8_t>());
    case 1:
        return pmt::from_long(in.ConsumeIntegral<int64_t>());
    case 2:
        return pmt::from_uint64(in.ConsumeIntegral<uint64_t>());
    case 3:
        return pmt::from_double(
            in.PickValueInArray<double>({0, -1, 0.5, 54, 1e-300, 1e300, NAN, INFINITY}));
    case 4:
        return pmt::from_bool(in.ConsumeBool());
    case 5:
        return pmt::intern(
            in.PickValueInArray({"none", "crc32", "802.11", "802.11-ampdu", "x"}));
    case 6:
        return vector([](size_t n, const uint8_t* v) { return pmt::init_u8vector(n, v); },
                      any_values<uint8_t>(in));
    case 7:
        return vector([](size_t n, const int64_t* v) { return pmt::init_s64vector(n, v); },
                      any_values<int64_t>(in));
    case 8:
        return vector([](size_t n, const float* v) { return pmt::init_f32vector(n, v); },
                      any_values<float>(in));
    case 9:
        return vector([](size_t n, const cfloat* v) { return pmt::init_c32vector(n, v); },
                      any_values<cfloat>(in));
    case 10:
        return pmt::PMT_NIL;
    default:
        return pmt::cons(any_value(in, depth + 1), any_value(in, depth + 1));
    }
}

/// Keeps, drops or replaces each entry, or replaces the whole.
pmt::pmt_t damaged(input& in, const pmt::pmt_t& value, bool is_dictionary = true)
{
    if (in.ConsumeIntegral<uint8_t>() > 220)
        return any_value(in);
    if (!is_dictionary)
        return value;
    const fields entries(value);
    fields out;
    for (const fields::entry& entry : entries.entries())
        if (const pmt::pmt_t item = entries.get(entry.first);
            in.ConsumeIntegral<uint8_t>() < 240)
            out.set(entry.first, damaged(in, item, pmt::is_dict(item)));
    return out.to_pmt();
}

/// One of each kind of code, all with three streams.
const frame_format& small_format(input& in)
{
    static const auto formats = [] {
        frame_format::parameters p{3,         qam(4),       conv_code(),       20,
                                   {2, 0, 1}, {1, 1, 1, 0}, frame_check::crc32};
        std::vector<frame_format> all{frame_format(p)};
        p.frames = p.encoders = 2;
        all.push_back(frame_format(p).train(3, frame_check::wifi_ampdu));
        all.push_back(frame_format(p).train(4, frame_check::link));
        p.code = conv_code({0133, -0171}, 0133, true);
        all.emplace_back(p);
        p.puncture.clear();
        p.encoders = 1;
        p.ldpc = ldpc_code::nr(40, 60);
        all.emplace_back(p);
        p.ldpc = ldpc_code({2, 6, {0, 0, 0, 3, 0, 4, 1, 1, 1, 2, 1, 5}});
        all.emplace_back(p);
        p.ldpc = ldpc_code({2, 6, {0, 0, 0, 3, 0, 4, 1, 1, 1, 2, 1, 5}, {5, 2, 3, 4}, {4}});
        all.emplace_back(p);
        p.ldpc = ldpc_code::nr(40, 60, 0, 3);
        all.emplace_back(p);
        return all;
    }();
    return formats[in.ConsumeIntegralInRange<size_t>(0, formats.size() - 1)];
}

/// A variance, or a covariance of which the last entry is arbitrary.
pmt::pmt_t any_noise(input& in, size_t rx)
{
    if (in.ConsumeBool())
        return pmt::from_double(0.1);
    std::vector<cfloat> covariance(rx * rx, 0.1F);
    for (size_t i = 0; i < rx; ++i)
        covariance[i * (rx + 1)] = 1;
    in.ConsumeData(&covariance.back(), sizeof(float));
    return pmt::init_c32vector(covariance.size(), covariance);
}

/// What parses must also be safe to detect and to decode.
void tags(input& in)
{
    constexpr int rx = 4;
    format_cache formats(small_format(in));
    fields valid;
    const std::vector<cfloat> channel = qam(16);
    reestimation request;
    request.tone_numbers.resize(in.ConsumeIntegralInRange(0, 3));
    for (int32_t& number : request.tone_numbers)
        number = in.ConsumeIntegral<int16_t>();
    request.smooth = in.ConsumeBool();
    request.training_symbols = in.PickValueInArray({0.0, 2.0, 1e6});
    request.from_pass = in.ConsumeIntegralInRange(1, 2);
    valid.set(pmt::intern("channel"), pmt::init_c32vector(12, channel.data()))
        .set(pmt::intern("reestimate"), damaged(in, to_pmt(request)))
        .set(pmt::intern("noise_var"), any_noise(in, rx))
        .set(pmt::intern("rx_antennas"), pmt::from_long(rx))
        .set(pmt::intern("soft_symbols"), pmt::PMT_T)
        .set(pmt::intern("backlog"), pmt::from_double(0))
        .set(pmt::intern("format"), formats.fallback().dictionary);
    for (const char* of_a_copy : {"sequence", "copy", "length", "start", "samples"})
        valid.set(pmt::intern(of_a_copy), pmt::from_long(1));
    fields entries(damaged(in, valid.to_pmt()));
    const frame_tag tag(entries, in.PickValueInArray({1, 2, rx}), formats);
    const frame_format& format = tag.format.format;
    const size_t vectors = format.vectors();
    if (vectors > 256)
        return;
    detector_options options;
    options.detector = in.PickValueInArray({"sphere", "scalar", "list", "ep", "mmse-pic"});
    frame_detector detector(options);
    detector.prepare(format.vector_symbols(), vectors, tag.state());
    std::vector<cfloat> y = any_values<cfloat>(in);
    std::vector<float> priors = any_values<float>(in);
    y.resize(tag.samples(), 0.5F);
    priors.resize(format.channel_bits());
    std::vector<float> llrs(priors.size());
    detector.detect({y.data(), priors.data(), llrs.data()}, 0, vectors,
                    {in.PickValueInArray({0.0F, 5.0F, infinity}), 200});
    check(std::all_of(llrs.begin(), llrs.end(), [](float llr) { return std::isfinite(llr); }));
    if (tag.reestimate) {
        reestimator again(*tag.reestimate, format.vector_symbols(), vectors, tag.state(),
                          y.data(), detector);
        for (int pass = 0; pass < 2 && again.usable(); ++pass)
            again.pass({priors.data(), priors.data()}, llrs.data(), {5, 200}, false);
        check(std::all_of(llrs.begin(), llrs.end(), [](float x) { return std::isfinite(x); }));
        with_findings(pmt::make_dict(), again);
    }

    pass_tag sent(tag.format);
    sent.last = in.ConsumeBool();
    sent.trial = in.ConsumeBool();
    dictionary_series series;
    const pass_tag pass(fields(damaged(in, series.to_pmt(sent.entries()))), formats);
    if (pass.format.format.vectors() > 256)
        return;
    priors.resize(pass.format.format.channel_bits());
    const auto metric = in.PickValueInArray({bcjr_metric::max_log, bcjr_metric::fixed_point});
    frame_decoder decoder({metric});
    decoder.add(pass, priors.data(), nullptr);
    const decoded_frame frame = decoder.decode().at(0);
    check(frame.progress.decided || frame.wants_more);
    if (!frame.progress.decided)
        return;
    std::vector<flat_pdu> pdus;
    frame.append_pdus(fields(pass.meta), pdus);
    check(!pdus.empty());
}

void cancellation_messages(input& in)
{
    if (in.ConsumeBool()) {
        const auto sent = verdict_message(3, true, 2, pmt::make_u8vector(6, 1));
        const ofdm::verdict read = verdict_in(fields(damaged(in, sent)));
        check(read.attempt >= 0 && read.intact >= 0);
        check(
            std::all_of(read.bits.begin(), read.bits.end(), [](int bit) { return bit <= 1; }));
        return;
    }
    const ofdm::ruling read =
        ruling_in(fields(damaged(in, ruling_message({{{1, 2}, {5}}, {3, 4}, 1000}))));
    const ofdm::ruling again = ruling_in(fields(ruling_message(read)));
    check(again.packets == read.packets && again.dropped == read.dropped);
}

void messages(input& in)
{
    if (in.ConsumeIntegralInRange(0, 2) == 0)
        return cancellation_messages(in);
    if (in.ConsumeBool()) {
        const auto priors = in.ConsumeBool() ? pmt::make_f32vector(4, 1) : nullptr;
        dictionary_series series;
        const feedback_message message(
            fields(damaged(in, series.to_pmt(feedback_message(3, 1, priors).entries()))));
        // Priors of a wrong type are kept, since their frame must still go on.
        check(message.frame >= 0 && message.pass >= 1);
        check(!message.priors || (!message.again && !pmt::is_f64vector(message.priors)));
        return;
    }
    fields meta;
    meta.set(pmt::intern("mcs"), pmt::from_long(9))
        .set(pmt::intern("rate_mbps"), pmt::from_long(12))
        .set(pmt::intern("scrambler"), pmt::from_long(1))
        .set(pmt::intern("short_gi"), pmt::PMT_T)
        .set(pmt::intern("crc_included"), pmt::from_bool(in.ConsumeBool()))
        .set(pmt::intern("vht"), pmt::from_bool(in.ConsumeBool()))
        .set(pmt::intern("width"), pmt::from_long(40))
        .set(pmt::intern("subchannel"), pmt::from_long(1))
        .set(pmt::intern("streams"), pmt::from_long(2))
        .set(pmt::intern("ldpc"), pmt::PMT_T)
        .set(pmt::intern("stbc"), pmt::from_long(1))
        .set(pmt::intern("mpdu_lengths"), pmt::make_u8vector(2, 5));
    const auto pdu =
        pmt::cons(damaged(in, meta.to_pmt()), damaged(in, pmt::make_u8vector(10, 7), false));
    wifi::transmit_settings wide;
    wide.channel_width = 80;
    const transmit_request request(damaged(in, pdu, false), wide);
    check(!wifi::modulate(request.settings, request.mpdus, request.aggregated).empty());
}

} // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size)
{
    static const std::map<std::string, void (*)(input&)> targets = {{"headers", headers},
                                                                    {"ampdu", ampdu},
                                                                    {"link", own_link},
                                                                    {"tags", tags},
                                                                    {"messages", messages}};
    static const char* name = std::getenv("TURBOMIMO_FUZZ");
    static const auto target = targets.at(name ? name : "tags");
    input in(data, size);
    try {
        target(in);
    } catch (const std::invalid_argument&) {
        check(target == tags || target == messages); // the one way for a parser to refuse
    }
    return 0;
}
