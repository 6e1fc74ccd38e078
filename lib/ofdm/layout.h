// SPDX-License-Identifier: GPL-3.0-or-later
// What a waveform tells the OFDM core about its packets. Positions are in samples from the
// start of a packet, and tones are numbered from -size / 2.
#pragma once

#include "ofdm/fft.h"
#include "ofdm/smoother.h"

#include <algorithm>
#include <functional>

namespace gr::turbomimo::ofdm
{

constexpr int max_fft_size = 4096;
/// The FFT that measures the spectrum of interference, whatever a symbol's size.
constexpr int probe_size = 64;

/// The tones of a symbol. Slow to make, so waveforms keep theirs.
class grid
{
public:
    struct parameters {
        int size;
        std::vector<int> data; ///< in the order in which a frame fills them
        std::vector<int> pilots;
        /// The fixed turn that the sender gives a tone in every symbol, if any.
        std::function<cfloat(int tone)> rotation = nullptr;
        /// The training gives the streams' sum on the pilot tones, and not each one's channel.
        bool shared_pilots = false;
    };

    explicit grid(const parameters& p);

    int bin(int tone) const { return tone < 0 ? tone + size : tone; }
    /// An FFT's worth of values, with value(tone) on the used tones and 0 elsewhere.
    std::vector<cfloat> spectrum(const std::function<cfloat(int tone)>& value) const;

    int size;
    std::vector<int> data, pilots;
    std::vector<int> used; ///< data and pilots, ascending
    std::vector<int> data_bins, pilot_bins;
    bool shared_pilots;
    std::vector<cfloat> rotation; ///< by bin; empty if there is none
    std::vector<cfloat> taper;    ///< by bin: a window over the used tones
    const fft& transform;
    smoother smoothing;
};

/// Known symbols from which each stream's channel is estimated.
struct training_field {
    const grid& tones;
    const std::vector<cfloat>& values; ///< by bin; of unit magnitude
    int first;                         ///< the first symbol's body, after its guard
    int spacing;
    int symbols;
    int streams = 1;
    /// What multiplies a stream's values in a symbol. The streams' rows are orthogonal, and of
    /// unit magnitude. Null is all ones.
    std::function<cfloat(int stream, int symbol)> cover = nullptr;
    /// Each stream's cyclic shift, a negative delay. Null is none.
    std::function<int(int stream)> shift = nullptr;
};

/// How every packet starts: ten units of a short periodic field, a guard and two long training
/// symbols, and then header symbols of one stream.
class preamble
{
public:
    struct parameters {
        const grid& tones;
        std::vector<cfloat> values; ///< of the long training symbol, by bin; of unit magnitude
        int period; ///< of the short field: at most 64, and 16 to be scanned for
        int unit;   ///< a multiple of the period, about a quarter of a symbol
        int long_guard;
        int guard;          ///< of a header symbol
        int header_symbols; ///< the most that are read
        int encore = 0;     ///< where the short field may come again inside a packet
    };

    explicit preamble(parameters p);

    int short_samples() const { return 10 * unit; }
    int long_start() const { return short_samples() + long_guard; }
    /// Where a header symbol's guard starts.
    int header_start(int symbol = 0) const
    {
        return long_start() + 2 * tones.size + symbol * (tones.size + guard);
    }
    /// Where FFT windows start if no path says otherwise, from the start of a symbol's body.
    int early_window() const { return -std::min(guard, tones.size / 2) / 2; }
    training_field training() const { return {tones, values, long_start(), tones.size, 2}; }

    /// The long training field is sought among this many places round a hit of the scan.
    int lags() const { return 12 * unit; }
    /// How far before a hit, and after it, synchronisation and the header read.
    int look_back() const { return 640 + 8 * unit; }
    int look_ahead() const { return header_start(header_symbols) + 9 * unit; }

    const grid& tones;
    std::vector<cfloat> values;
    int period, unit, long_guard, guard, header_symbols, encore;
    int search_size;
    const fft& search;
    const fft& probe = fft::of(probe_size);
    std::vector<cfloat> matched_filter; ///< of the long training symbol, by bin of `search`
};

/// The symbols that carry a frame.
struct data_field {
    training_field training;
    int first; ///< where the first symbol's guard starts
    int guard;
    int symbols;
    /// Writes a symbol's pilots, as (streams, pilots).
    std::function<void(int symbol, cfloat* values)> pilots;
    bool smooth = true; ///< false if the channel may jump from tone to tone
    /// Beamforming hides the true paths from the training, so the window is left as given.
    bool steered = false;

    const grid& tones() const { return training.tones; }
};

} // namespace gr::turbomimo::ofdm
