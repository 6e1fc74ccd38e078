// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/demodulator.h"
#include "ofdm/mend.h"
#include "wifi/coding.h"
#include "wifi/duplicates.h"
#include "wifi/layout.h"
#include "wifi/modulator.h"
#include "wifi/space_time.h"

namespace gr::turbomimo::wifi
{
namespace
{

/// How much later than the headers' the data field's windows should start.
int later_window(const packet_mode& mode)
{
    const int shifts = mode.space_time_streams() > 1 ? 2 : 0; // the legacy shifts' mean
    // A beamformed packet keeps this window, and may have more chains than streams.
    return mode.plan().lanes() *
           (mode.smoothing ? shifts : std::max(shifts, 1) + (long_guard - mode.guard()) / 2);
}

/// What a tone has to carry, with the convolutional code's handicap against LDPC.
double load(const packet_mode& mode)
{
    return (mode.ldpc ? 1.0 : 1.1) * mode.data_bits_per_symbol() / mode.data_tones();
}

/// Tells the plainly hopeless without a channel estimate: no antenna gives more than its own
/// SNR allows. The tuner scales the short training field to about unit power, and the data
/// is allowed 6 dB more.
bool exceeds_any_channel(const announced_packet& packet)
{
    double bits = 0;
    for (int a = 0; a < packet.radio.antennas(); ++a)
        bits += std::log2(1 + 4 * ofdm::precision(packet.noise[a]));
    return bits < 1.3 * load(packet.mode);
}

} // namespace

announced_packet widen(const announced_packet& packet, const ofdm::sample_history& samples)
{
    const int scale = packet.mode.plan().lanes();
    const ofdm::preamble& layout = legacy_preamble(packet.mode.width);
    const ofdm::tuner radio = ofdm::tune_to(layout, samples, packet.radio, scale);
    return {ofdm::header_reader(layout, radio).result(), packet.mode};
}

bool hopeless(announced_packet packet)
{
    const packet_mode& mode = packet.mode;
    if (mode.streams <= packet.radio.antennas() || mode.sounding())
        return false;
    packet.window += later_window(mode);
    return exceeds_any_channel(packet) ||
           !ofdm::demodulator(packet, data_symbols(mode)).can_carry(load(mode));
}

received_packet demodulate(announced_packet packet)
{
    packet.window += later_window(packet.mode);
    const packet_mode& mode = packet.mode;
    const ofdm::data_field field = data_symbols(mode);
    received_packet out{ofdm::demodulator(packet, field).read(), mode, packet.radio.antennas()};
    if (mode.duplicated() && !mode.legacy()) { // its training shares the power among more tones
        const double share =
            static_cast<double>(tones_of(mode.format, mode.width).grid.used.size()) /
            static_cast<double>(field.tones().used.size());
        out.measured.power *= share;
        out.measured.turn(static_cast<float>(std::sqrt(share)), 0);
    }
    return out;
}

void form_vectors(received_packet& packet)
{
    const packet_mode& mode = packet.mode;
    const bool copies = mode.duplicated() && mode.width > base_width;
    if (mode.sounding() || mode.paired || copies)
        packet.estimate = packet.channel;
    packet.basis.symbol_samples *= mode.symbol_group();
    if (mode.sounding() || copies) // the vectors will no longer be the grid's
        packet.basis.tones = nullptr;
    if (mode.sounding()) {
        packet.channel.assign(packet.vector_size(), 1);
        packet.y.assign(packet.channel.size() * data_field(mode).vectors, -1);
    } else if (mode.paired) {
        stack_pairs(mode, packet.antennas, packet);
    } else if (copies) {
        fold_copies(packet, packet.antennas);
    }
}

ofdm::footprint footprint_of(const received_packet& packet, int band_width, int64_t origin)
{
    const packet_mode& mode = packet.mode;
    const int scale = band_width / base_width;
    ofdm::footprint out(packet, origin + packet.start, int64_t{mode.samples()} * scale,
                        band_width / packet.sampled_width);
    out.lanes = packet.place.lanes();
    out.carrier += packet.place.offset_hz(band_width) / (1e6 * band_width);
    out.known = mode.data_start() * scale;
    out.unsteered = mode.legacy() ? 0 : ht_short_training_start * scale;
    out.symbols = {fft_size * scale, symbol_samples * scale, (fft_size + mode.guard()) * scale};
    out.bits = mode.sounding() ? 0 : mode.payload_bits();
    out.rebuild = [mode, band_width](const uint8_t* bits) {
        return rebuild(mode, bits, band_width / mode.width);
    };
    return out;
}

} // namespace gr::turbomimo::wifi
