// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/demodulator.h"
#include "ofdm/synchronise.h"
#include "wifi/coding.h"
#include "wifi/duplicates.h"
#include "wifi/layout.h"
#include "wifi/space_time.h"

namespace gr::turbomimo::wifi
{
namespace
{

/// How much later than the headers' the data field's windows should start, at 20 MS/s.
int later_window(const packet_mode& mode)
{
    const int shifts = mode.space_time_streams() > 1 ? 2 : 0; // the legacy shifts' mean
    // A beamformed packet keeps this window, and may have more chains than streams.
    return mode.smoothing ? shifts : std::max(shifts, 1) + (long_guard - mode.guard()) / 2;
}

} // namespace

announced_packet widen(const announced_packet& packet, const ofdm::sample_history& samples)
{
    const int scale = packet.mode.plan().lanes();
    const ofdm::preamble& layout = legacy_preamble(packet.mode.width);
    ofdm::per_antenna<int> skew = packet.radio.skew();
    for (int& samples_late : skew)
        samples_late *= scale;
    const ofdm::tuner radio = ofdm::tune_to(layout, samples, packet.radio.start * scale,
                                            packet.radio.frequency() / scale, skew);
    return {ofdm::header_reader(layout, radio).result(), packet.mode};
}

std::variant<std::monostate, received_packet, skipped_packet>
demodulate(announced_packet packet, const std::function<bool()>& wanted)
{
    const packet_mode& mode = packet.mode;
    const int antennas = packet.radio.antennas();
    packet.window += later_window(mode) * mode.plan().lanes();
    const ofdm::data_field field = data_symbols(mode);
    const ofdm::demodulator reader(packet, field);
    const double bits = 1.0 * mode.data_bits_per_symbol() / mode.data_tones();
    if (mode.streams > antennas && !mode.sounding() && !reader.can_carry(bits))
        return skipped_packet{skip_reason::too_many_streams,
                              mode.width,
                              {{"mcs", mode.mcs}, {"streams", mode.streams}}};
    if (!wanted())
        return {};
    return received_packet{reader.read(), mode, antennas};
}

void form_vectors(received_packet& packet)
{
    const packet_mode& mode = packet.mode;
    const bool copies = mode.duplicated() && mode.width > base_width;
    if (mode.sounding() || mode.paired || copies)
        packet.estimate = packet.channel;
    if (mode.sounding()) {
        packet.channel.assign(packet.vector_size(), 1);
        packet.y.assign(packet.channel.size() * data_field(mode).vectors, -1);
    } else if (mode.paired) {
        stack_pairs(mode, packet.antennas, packet);
    } else if (copies) {
        fold_copies(packet, packet.antennas);
    }
}

} // namespace gr::turbomimo::wifi
