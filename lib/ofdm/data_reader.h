// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "ofdm/demodulator.h"
#include "ofdm/pilot_tracker.h"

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

    /// The clock's drift by how the pilots turn over a few symbols, which holds though the
    /// channel moves. Empty if the packet is too short to tell.
    std::optional<double> short_term_drift() const;

    /// Corrects the symbols. Call it once.
    received_field finish();

private:
    void transform();
    void compare_pilots(int symbol, const spectra& received, const cfloat* sent, cfloat* sums);
    void follow_channel(int symbol, const cfloat* sent, const cfloat* sums);
    void corrections(int symbol, int chain, const std::vector<int>& tones, cfloat* out) const;
    /// Calls look(antenna, received, expected) for each pilot of a symbol, corrected.
    template <class Look>
    void each_pilot(int symbol, Look look) const;
    per_antenna<float> whitening(bool outdated) const;
    void correct(per_antenna<float> scale, cfloat* y) const;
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
    std::vector<cfloat> d_pilots, d_expected; ///< (symbols, pilots, antennas)
    std::vector<cfloat> d_pilot_channel;      ///< (pilots, antennas, streams)
    std::vector<cfloat> d_y;
    mutable std::vector<cfloat> d_pilot_turns;
};

} // namespace gr::turbomimo::ofdm
