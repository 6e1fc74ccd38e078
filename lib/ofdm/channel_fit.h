// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "base/cholesky.h"
#include "ofdm/footprint.h"
#include "ofdm/gain_track.h"

namespace gr::turbomimo::ofdm
{

/// How far from its start a packet's paths are looked for, in samples.
struct echo_range {
    /// Any packet is given room for `spread`, and one that shows longer paths for `guard`.
    echo_range(int spread, int guard);

    path_span taps_for(const path_span& paths, int streams) const;

    path_span usual, widest;
    int block; ///< the size of the transforms that filter
    const fft& transform;
};

/// Fits what a sender is known to have sent to what the antennas heard, among other signals:
///
///     heard[a](t) = gain[a](t) exp(j 2 pi carrier t) sum_s (taps[a][s] * sent[s])(t - drift t)
///
/// It alternates between Gauss-Newton steps of weighted least squares for the taps and the
/// drift, and smoothing for the carrier and the gains. The gains take up phase noise, slow
/// fading, and symbols that were guessed wrong. Filtering is by overlap-save.
///
/// `heard` has a row of size() for each antenna, from first() on, and a power of about 1.
class channel_fit
{
public:
    /// `sent` is silent before `from`, and from `to` on.
    channel_fit(const footprint& packet, const chains& sent, int from, int to, int antennas,
                const echo_range& echoes);

    /// Counted from the packet's start.
    int first() const { return d_first; }
    int size() const { return d_blocks * d_hop; }

    /// The first call fits from nothing, and a later one goes on from the last.
    void fit(const per_antenna<const cfloat*>& heard);
    /// Adds the fitted signal, times `factor`, to a row.
    void add_to(int antenna, float factor, cfloat* row) const;

    /// What the fit has left, as an error in what was sent.
    struct back_projection {
        chains samples; ///< by stream: through the filters that match the channel
        chains lags;    ///< by stream: the autocorrelation of its channel, over all antennas
        float noise;    ///< the power left, for each antenna
    };
    back_projection project(const per_antenna<const cfloat*>& heard, int samples) const;
    /// Takes other samples for those that were sent, and keeps the rest.
    void resend(const chains& sent);

private:
    /// The gains are measured on segments of this many samples.
    static constexpr int segment = 48;
    using rows = per_antenna<const cfloat*>;

    int segments() const { return size() / segment; }
    double middle_of(int block) const { return d_first + (block + 0.5) * d_hop; }
    int window_of(int block) const;
    void load(const chains& sent);
    void delay(cfloat* spectrum, double samples) const;
    /// Transforms a block's error, times `weight`, from row 0 of `work` into row 1.
    void transform_error(int antenna, int block, const cfloat* heard, float weight,
                         spectra& work) const;
    void tune();
    /// Writes gain times carrier for a segment.
    void envelope(int antenna, int index, cfloat* out) const;

    void synthesise();
    gain_looks look(int antenna, const cfloat* heard);
    void track(const rows& heard);

    std::vector<float> block_weights() const;
    spectra cross_spectra(const std::vector<float>& weights) const;
    lower_triangle normal_matrix(const spectra& cross) const;
    void gradients(int antenna, const cfloat* heard, const std::vector<float>& weights,
                   double centre, spectra& out) const;
    void step_taps(int antenna, const lower_triangle& factor, const spectra& gradient);
    void step(const rows& heard, std::vector<float> weights);

    const fft* d_transform;
    int d_block, d_hop;
    int d_antennas, d_streams;
    path_span d_taps;
    int d_lead; ///< where a block's own samples start in its transform
    int d_first, d_blocks;
    int d_known; ///< segments in which another packet may look the same
    bool d_fitted = false;

    double d_drift;
    std::vector<double> d_late;      ///< by block: the delay that the drift has brought
    per_antenna<double> d_carrier{}; ///< in cycles per sample
    spectra d_sent;                  ///< (blocks, streams)
    spectra d_response;              ///< (antennas, streams), over the transform's size
    spectra d_filtered;              ///< by antenna: before the gain and the carrier
    spectra d_ramps;                 ///< by antenna: the carrier over a segment
    spectra d_phases;                ///< by antenna: the carrier at each segment's start
    spectra d_gains;                 ///< by antenna: at each segment's start, and at the end
    std::vector<float> d_left;       ///< (antennas, segments): per sample
};

} // namespace gr::turbomimo::ofdm
