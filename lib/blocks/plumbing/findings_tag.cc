// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/plumbing/findings_tag.h"

namespace gr::turbomimo
{

void describe_findings(const ofdm::findings& found, double sample_rate, int scale, fields& tag)
{
    const auto decibels = [](float ratio) { return pmt::from_double(10 * std::log10(ratio)); };
    if (found.interference > 0)
        tag.add(TURBOMIMO_KEY("interference_db"), decibels(found.interference));
    if (found.image > 0)
        tag.add(TURBOMIMO_KEY("image_db"), decibels(found.image));
    if (found.skew != ofdm::per_antenna<int>{}) {
        std::vector<int32_t> samples(found.antennas);
        for (int a = 0; a < found.antennas; ++a)
            samples[a] = found.skew[a] * scale;
        tag.add(TURBOMIMO_KEY("skew"), pmt::init_s32vector(samples.size(), samples));
    }
    if (found.chain_offset != ofdm::per_antenna<float>{}) {
        std::vector<double> hertz(found.antennas);
        for (int a = 0; a < found.antennas; ++a)
            hertz[a] = found.chain_offset[a] * sample_rate;
        tag.add(TURBOMIMO_KEY("chain_cfo_hz"), pmt::init_f64vector(hertz.size(), hertz));
    }
}

void describe_measurement(const ofdm::measurement& measured, double full_scale,
                          double tone_spacing, double sample_rate, fields& tag)
{
    constexpr double least = 1e-60; // JSON has no word for an infinity
    const double share = measured.power / (full_scale * full_scale);
    const double power = std::isfinite(share) ? std::max(share, least) : least;
    tag.add_real(TURBOMIMO_KEY("power_dbfs"), 10 * std::log10(power));
    if (measured.tones.empty())
        return;
    ofdm::measurement centred = measured;
    centred.centre(static_cast<float>(1 / full_scale));
    tag.add(TURBOMIMO_KEY("csi"), pmt::init_c32vector(centred.channel.size(), centred.channel))
        .add(TURBOMIMO_KEY("tones"), pmt::init_s32vector(centred.tones.size(), centred.tones))
        .add_real(TURBOMIMO_KEY("tone_spacing_hz"), tone_spacing)
        .add_real(TURBOMIMO_KEY("sample_rate"), sample_rate);
}

} // namespace gr::turbomimo
