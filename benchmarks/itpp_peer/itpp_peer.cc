// SPDX-License-Identifier: GPL-3.0-or-later
// IT++'s exhaustive max-log detector, for the benchmark to call through ctypes.
#include <itpp/itcomm.h>

/// Writes a-posteriori LLRs in this project's sign. The arrays are as for turbomimo.detect.
extern "C" void itpp_detect(int count, int antennas, const std::complex<double>* y,
                            const std::complex<double>* channel, double noise_var,
                            const std::complex<double>* points, int bits, double* llrs)
{
    const int size = 1 << bits;
    itpp::ivec labels(size);
    for (int label = 0; label < size; ++label)
        labels(label) = label;
    itpp::ND_UQAM modulator(antennas, size);
    for (int stream = 0; stream < antennas; ++stream)
        modulator.set_constellation_points(stream, itpp::cvec(points, size), labels);
    const itpp::QLLRvec priors = itpp::zeros_i(antennas * bits);
    itpp::QLLRvec result;
    for (int n = 0; n < count; ++n, y += antennas) {
        const itpp::cmat matrix(channel, antennas, antennas, true);
        channel += static_cast<ptrdiff_t>(antennas) * antennas;
        modulator.demodulate_soft_bits(itpp::cvec(y, antennas), matrix, noise_var, priors,
                                       result, itpp::ND_UQAM::FULL_ENUM_MAXLOG);
        for (int k = 0; k < result.size(); ++k)
            *llrs++ = -modulator.get_llrcalc().to_double(result(k));
    }
}
