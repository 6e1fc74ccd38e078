// SPDX-License-Identifier: GPL-3.0-or-later
// IT++'s exhaustive detectors and its LDPC decoder, for the benchmarks to call through
// ctypes.
#include <itpp/itcomm.h>

#include <complex>

/// Writes a-posteriori LLRs in this project's sign. The arrays are as for turbomimo.detect.
extern "C" void itpp_detect(int count, int antennas, const std::complex<double>* y,
                            const std::complex<double>* channel, double noise_var,
                            const std::complex<double>* points, int bits, double* llrs,
                            int log_map)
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
        modulator.demodulate_soft_bits(
            itpp::cvec(y, antennas), matrix, noise_var, priors, result,
            log_map ? itpp::ND_UQAM::FULL_ENUM_LOGMAP : itpp::ND_UQAM::FULL_ENUM_MAXLOG);
        for (int k = 0; k < result.size(); ++k)
            *llrs++ = -modulator.get_llrcalc().to_double(result(k));
    }
}

/// `ones` is the row and column of each one in the matrix. The caller's process frees it.
extern "C" itpp::LDPC_Code* itpp_ldpc(int rows, int columns, int count, const int* ones,
                                      int sweeps)
{
    itpp::LDPC_Parity checks(rows, columns);
    for (int i = 0; i < 2 * count; i += 2)
        checks.set(ones[i], ones[i + 1], 1);
    auto* code = new itpp::LDPC_Code(&checks, nullptr, false);
    code->set_exit_conditions(sweeps, false, false);
    return code;
}

/// Replaces one word's LLRs by the a-posteriori ones, in this project's sign.
extern "C" void itpp_ldpc_decode(itpp::LDPC_Code* code, double* llrs)
{
    itpp::QLLRvec posterior;
    code->bp_decode(code->get_llrcalc().to_qllr(-itpp::vec(llrs, code->get_nvar())), posterior);
    for (int i = 0; i < posterior.size(); ++i)
        llrs[i] = -code->get_llrcalc().to_double(posterior(i));
}
