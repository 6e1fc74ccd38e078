// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/symbol_reader.h"
#include "base/wide.h"
#include "ofdm/phasor.h"

namespace gr::turbomimo::ofdm
{
namespace
{

TURBOMIMO_WIDE void write_carrier(double frequency, int size, float* __restrict straight,
                                  float* __restrict crossed)
{
    const auto rate = static_cast<float>(-frequency / two_pi);
    for (int n = 0; n < size; ++n) {
        const cfloat value = phasor_of_turns(rate * static_cast<float>(n));
        straight[2 * n] = straight[2 * n + 1] = value.real();
        crossed[2 * n] = -value.imag();
        crossed[2 * n + 1] = value.imag();
    }
}

void mix(const float* __restrict in, cfloat offset, float gain,
         const float* __restrict straight, const float* __restrict crossed, int size,
         float* __restrict out)
{
    const float re_offset = offset.real();
    const float im_offset = offset.imag();
    for (ptrdiff_t i = 0; i < 2 * size; i += 2) {
        const float re = (in[i] - re_offset) * gain;
        const float im = (in[i + 1] - im_offset) * gain;
        out[i] = re * straight[i] + im * crossed[i];
        out[i + 1] = im * straight[i + 1] + re * crossed[i + 1];
    }
}

} // namespace

symbol_reader::symbol_reader(const tuner& radio, const grid& tones)
    : d_radio(radio), d_tones(tones)
{
    if (radio.drift != 0 || radio.chains_apart())
        return;
    d_straight.resize(2 * tones.size);
    d_crossed.resize(2 * tones.size);
    d_window = spectra(radio.antennas(), tones.size);
    write_carrier(radio.frequency(), tones.size, d_straight.data(), d_crossed.data());
}

TURBOMIMO_WIDE float symbol_reader::read(int position, spectra& out)
{
    if (d_straight.empty()) {
        d_radio.symbol(d_tones, position, out);
        return 0;
    }
    const int antennas = d_radio.antennas();
    d_radio.reach(position + d_tones.size);
    for (int a = 0; a < antennas; ++a)
        mix(reinterpret_cast<const float*>(d_radio.raw(a, position)), d_radio.dc[a],
            d_radio.gain[a], d_straight.data(), d_crossed.data(), d_tones.size,
            reinterpret_cast<float*>(d_window[a]));
    for (int a = 0; a < antennas; ++a) {
        d_tones.transform.forward(d_window[a], out[a]);
        for (size_t k = 0; k < d_tones.rotation.size(); ++k)
            out[a][k] *= std::conj(d_tones.rotation[k]);
    }
    const double turns = -d_radio.frequency() / two_pi * position;
    return static_cast<float>(turns - std::rint(turns));
}

} // namespace gr::turbomimo::ofdm
