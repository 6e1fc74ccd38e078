// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <memory>
#include <optional>
#include <vector>

namespace gr::turbomimo
{

namespace link
{
class layout;
}

/// How the symbol vectors of a user's own link go onto OFDM tones. Immutable, and cheap to
/// copy.
class ofdm_format
{
public:
    /// Tones are numbered from -fft_size / 2. What is left out gets a default that fits the
    /// rest.
    struct parameters {
        int fft_size = 64;
        int cp = 16;
        std::optional<std::vector<int>> data_tones;
        std::optional<std::vector<int>> pilot_tones;
        /// A value of unit magnitude for each pilot tone.
        std::optional<std::vector<std::complex<float>>> pilots;
        /// A value of unit magnitude for each data and pilot tone, from the lowest up.
        std::optional<std::vector<std::complex<float>>> training;
        /// Training symbols for each stream.
        int training_repeats = 2;
    };

    /// Throws std::invalid_argument, naming the parameter at fault.
    explicit ofdm_format(parameters p);

    /// With the defaults filled in.
    const parameters& params() const;
    const link::layout& layout() const { return *d_layout; }

private:
    std::shared_ptr<const link::layout> d_layout;
};

} // namespace gr::turbomimo
