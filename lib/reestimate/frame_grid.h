// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "detect/frame_detector.h"
#include "reestimate/tone_matrices.h"

#include <cstddef>

namespace gr::turbomimo
{

/// What a front end says of its frames so that their channel can be estimated again.
struct reestimation {
    static constexpr size_t max_tones = 8192;
    static constexpr size_t max_covariance_entries = size_t{1} << 22; ///< tones * rx * rx
    static constexpr int max_tone_number = 1 << 16;

    static bool allows(size_t tones, size_t rx)
    {
        return tones <= max_tones && tones * rx * rx <= max_covariance_entries;
    }

    std::vector<int32_t> tone_numbers; ///< of each channel matrix; empty if unknown
    bool smooth = true;                ///< false if the channel may jump from tone to tone
    double training_symbols = 2;       ///< how many symbols' worth the given channel rests on
    double symbol_time = 0;            ///< in seconds; 0 if unknown
    int from_pass = 2;
};

/// The noise of a frame whose transmitters add their own, which comes through the channel.
struct transmit_noise {
    float power;    ///< over a stream's symbol energy: the square of the EVM
    float receiver; ///< the receiver's own, over what the front end gave
    float total;    ///< the mean of both at an antenna, likewise
    float evenness; ///< the share of its values that count as independent in a mean
};

/// The noise on each tone, over some symbols.
struct tone_noise {
    tone_noise() = default;
    /// Noise of variance `floor` gets a weight of 1.
    tone_noise(tone_matrices measured, float floor);

    bool white() const { return covariance.empty(); }
    /// The precision times `values`.
    tone_matrices divide(const tone_matrices& values) const
    {
        return white() ? values : precision * values;
    }
    /// A residual, with what this noise hides scaled down. If that changes it, it is in
    /// `spare`.
    const tone_matrices& weigh(const tone_matrices& residual, tone_matrices& spare) const
    {
        return white() ? residual : spare = weight * residual;
    }
    /// The same, with the vectors that are far above this noise scaled down too.
    tone_matrices weigh_warily(const tone_matrices& residual) const;

    float level = 1;          ///< multiplies the covariance, which is I if white
    tone_matrices covariance; ///< (rx, rx)
    tone_matrices precision;  ///< its inverse
    tone_matrices weight;     ///< like the precision, but bounded so that updates stay stable

    /// Where the transmitters are noisy, the above holds their noise as if it were the
    /// receiver's, which serves for fitting. Detection takes it apart again with these.
    float transmit_power = 0;
    std::vector<float> receiver_share; ///< on each tone, padded

    /// The covariance under `channel`, with the transmitters' noise in its true directions.
    tone_matrices shaped(const tone_matrices& channel) const;
};

/// One symbol time of a frame.
struct grid_symbol {
    tone_matrices y;         ///< (rx, 1); 0 where a vector is absent
    std::vector<int> absent; ///< tones past the frame's end, or that hold no number
    tone_matrices mean;      ///< (streams, 1): what was sent, as far as is known
    scratch<float> variance; ///< (streams, padded tones)
};

/// A frame as symbols by tones, and its detector. Here the tones ascend, the constellations
/// have unit energy, and the given noise is about 1 where it is least.
class frame_grid
{
public:
    /// `symbols`, `y` and `detector` must outlive it.
    frame_grid(const reestimation& asked, const alphabet& symbols, size_t vectors,
               const channel_state& given, const cfloat* y, frame_detector& detector);

    /// False if the given channel or noise is not finite, or the noise not positive.
    bool usable() const { return d_usable; }

    grid_symbol load(int symbol) const;

    /// Readies the detector for the next `count` symbols.
    void prepare(const tone_matrices& channel, const tone_noise& noise, int count);
    /// Detects `count` symbols, the first of which is the frame's `symbol`. The arrays are the
    /// whole frame's.
    search_tally detect(const grid_symbol* first, int symbol, int count, const float* priors,
                        float* extrinsic, effort limits);
    /// Sets a symbol's mean and variance from the whole frame's LLRs.
    void decide(grid_symbol& out, int symbol, const float* priors, const float* extrinsic);
    /// Its hard decisions, as (streams, 1).
    tone_matrices likeliest(const grid_symbol& own, int symbol, const float* priors,
                            const float* extrinsic) const;

    int rx;
    int streams;
    int repeats; ///< a frame of very few tones has this many symbol times in one symbol
    int tones;
    int symbols;
    bool numbered; ///< whether `numbers` are subcarriers, or only an order
    bool smooth;
    float training_symbols;
    std::vector<int> numbers;
    std::vector<float> levers; ///< those less the middle one, padded
    tone_matrices given_channel;
    tone_noise given_noise;

private:
    bool read_noise(const channel_state& given);
    size_t vectors_in(int symbol, int count) const;

    const alphabet& d_alphabet;
    size_t d_vectors;
    const cfloat* d_y;
    frame_detector& d_detector;
    std::vector<int> d_order;  ///< each tone's place in a symbol of the frame
    bool d_ascending = true;   ///< that is the tone itself
    std::vector<float> d_unit; ///< gives each stream's constellation unit energy
    double d_gain = 1;
    bool d_usable = false;
    size_t d_detected = 0; ///< vectors since prepare(); the list detector keeps state for each
    std::vector<cfloat> d_received;
    std::vector<cfloat> d_values;
    std::array<std::vector<float>, 2> d_sorted; ///< a symbol's LLRs and priors, by tone
};

} // namespace gr::turbomimo
