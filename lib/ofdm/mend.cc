// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/mend.h"
#include "ofdm/interference.h"
#include "ofdm/iq_image.h"
#include "ofdm/synchronise.h"

namespace gr::turbomimo::ofdm
{
namespace
{

tuner tune_repaired(const preamble& layout, const sample_history& source, repairs to_do,
                    int64_t start, double frequency)
{
    if (!to_do.any())
        return fine_tune(layout, tuner(source, start), frequency);
    // Filtered quiet only has to show the DC offset. Zeros come before it, for as far back as
    // synchronising again may read.
    const int quiet = to_do.filter ? 256 : 640;
    const tuner radio(std::make_shared<mended_history>(source, std::move(to_do),
                                                       start - 2 * layout.unit - quiet,
                                                       layout.look_back() - quiet),
                      start);
    return fine_tune(layout, radio, frequency);
}

} // namespace

tuner aligned(const preamble& layout, const sample_history& source, const tuner& guide,
              const per_antenna<int>& skew)
{
    const int earliest = *std::min_element(skew.begin(), skew.begin() + source.antennas());
    repairs to_do;
    for (int a = 0; a < source.antennas(); ++a)
        to_do.skew[a] = skew[a] - earliest;
    if (!to_do.any() && &guide.history() == &source)
        return guide;
    tuner radio =
        tune_repaired(layout, source, to_do, guide.start + earliest, guide.frequency());
    if (guide.done().filter) { // interference misleads an estimate of its own
        radio.follow(guide);
        radio.likeness = 0;
    }
    return radio;
}

tuner mend(const preamble& layout, tuner radio, int64_t quiet_from)
{
    if (!radio.may_repair)
        return radio;
    for (int round = 0;; ++round) {
        auto found = find_interference(layout, radio, quiet_from);
        repairs to_do = radio.done();
        if (!found || found->level < 0.03F) // stronger, it would drown the image or pose as one
            to_do.image = estimate_image(layout, radio);
        if (found)
            to_do.filter = std::move(found->filter);
        else if (to_do.image == per_antenna<cfloat>{})
            return radio.likeness > 0 ? radio : fine_tune(layout, radio, radio.frequency());
        tuner mended = tune_repaired(layout, radio.source(), std::move(to_do), radio.start,
                                     radio.frequency());
        mended.interference = found ? found->level : 0;
        // A wrong carrier offset leaves some of the packet in what the filter is fitted on.
        const double error = (mended.frequency() - radio.frequency()) * layout.tones.size;
        if (!found || round == 2 ||
            (std::abs(error) < 0.04 && mended.chains_apart() == radio.chains_apart()))
            return mended;
        radio.follow(mended);
    }
}

tuner tune_to(const preamble& layout, const sample_history& history, const tuner& lane,
              int scale)
{
    const double frequency = lane.frequency() / scale;
    repairs to_do;
    for (int a = 0; a < lane.antennas(); ++a)
        to_do.skew[a] = lane.skew()[a] * scale;
    if (!lane.may_repair) {
        tuner plain(history, lane.start * scale);
        plain.may_repair = false;
        return fine_tune(layout, plain, frequency);
    }
    tuner radio = tune_repaired(layout, history, to_do, lane.start * scale, frequency);
    if (radio.likeness < 0.9F ||
        std::abs(radio.frequency() - frequency) * layout.tones.size > 0.5) {
        radio.set_frequency(frequency); // interference may have misled it
        radio.chain_offset = {};
        radio.likeness = 0;
    }
    return mend(layout, radio, history.begin());
}

} // namespace gr::turbomimo::ofdm
