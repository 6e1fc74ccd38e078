// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/demodulator.h"
#include "ofdm/pilot_tracker.h"

#include <cstddef>
#include <utility>

namespace gr::turbomimo::ofdm
{

/// One reading of a data field. Constructing it transforms the symbols and follows the pilots,
/// which may then show that another reading would be better. Its arguments must outlive it.
class data_reader
{
public:
    /// If `apart`, each antenna's phase is followed alone. Given a `drift`, the channel is
    /// taken to move: the pilots are compared with their own recent past, and not with the
    /// training.
    data_reader(const reception& heard, const data_field& field,
                const channel_estimate& channel, bool apart,
                std::optional<double> drift = std::nullopt);

    /// Whether the antennas' phases move apart by more than noise or fading explains.
    bool chains_wander() const;
    /// The carrier offset that the tuner left on an antenna, in radians per sample.
    double frequency(int antenna) const { return d_tracker.frequency(d_apart ? antenna : 0); }
    /// Whether those blurred the channel estimate or the symbols.
    bool worth_retuning() const;

    /// What the pilots of the last few symbols show.
    struct ending {
        float excess; ///< the worst antenna's noise over what the headers showed
        float nats;   ///< the sum over the antennas of log(1 + signal / noise)
    };
    ending last_symbols() const;

    /// Gives `least` and `most`.
    power_levels unexplained() const;

    /// The clock's drift by how the pilots turn over a few symbols, which holds though the
    /// channel moves. Empty if the packet is too short to tell.
    std::optional<double> short_term_drift() const;

    /// Corrects the symbols. Call it once.
    received_field finish();

private:
    void make_room();
    void transform();
    void take_pilots(int first, int count);
    void compare_pilots(int first, int count);
    void follow_channel(int symbol);
    void correct_pilots();
    /// What undoes a symbol's phase, in turns, and its delay, in turns per tone.
    std::pair<float, float> correction(int symbol, int chain) const;
    /// Calls look(antenna, received, expected) for each pilot of a symbol, corrected.
    template <class Look>
    void each_pilot(int symbol, Look look) const;
    per_antenna<float> whitening(bool outdated) const;
    /// As received_field has them, with each antenna scaled.
    std::vector<cfloat> corrected(const per_antenna<float>& scale) const;
    std::vector<cfloat> channel(const per_antenna<float>& scale) const;
    findings found() const;

    const reception& d_heard;
    const data_field& d_field;
    const grid& d_tones;
    const channel_estimate& d_channel;
    bool d_apart;
    bool d_following;
    int d_antennas;
    size_t d_pilot_count;
    float d_estimate_error;
    per_antenna<float> d_precision{};
    pilot_tracker d_tracker;
    int d_block;   ///< symbols whose pilots are compared at once
    size_t d_tile; ///< their pilots
    size_t d_row;  ///< all symbols' pilots
    scratch<cfloat> d_pilots, d_expected, d_corrected; ///< (antennas, row)
    scratch<cfloat> d_sent;          ///< (streams, tile), then one symbol's as they are given
    scratch<cfloat> d_pilot_channel; ///< (antennas, streams, tile)
    scratch<float> d_angles;         ///< (row)
    scratch<cfloat> d_turns;         ///< (row)
    spectra d_received;              ///< (symbols, antennas)
};

} // namespace gr::turbomimo::ofdm
