// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/duplicates.h"
#include "wifi/standard.h"

namespace gr::turbomimo::wifi
{
namespace
{

/// A field's estimates of the symbols that were sent.
class equaliser
{
public:
    equaliser(const ofdm::received_field& field, int antennas)
        : d_field(field), d_antennas(antennas)
    {
        for (int tone = 0; tone < legacy_data_tones; ++tone) {
            float gain = 1e-6F;
            for (int a = 0; a < antennas; ++a)
                gain += std::norm(field.channel[tone * antennas + a]);
            variance[tone] = 1 / gain;
        }
    }

    cfloat operator()(size_t symbol, int tone) const
    {
        const cfloat* y = &d_field.y[(symbol * legacy_data_tones + tone) * d_antennas];
        cfloat sum;
        for (int a = 0; a < d_antennas; ++a)
            sum += std::conj(d_field.channel[tone * d_antennas + a]) * y[a];
        return sum * variance[tone];
    }

    std::array<float, legacy_data_tones> variance{};

private:
    const ofdm::received_field& d_field;
    int d_antennas;
};

} // namespace

bool same_symbols(const ofdm::received_field& one, const ofdm::received_field& other,
                  int antennas)
{
    constexpr float distortion = 0.02F; // of strong packets; under 64-QAM's spacing
    // Noise alone gives a mean of 1, and passes this in one symbol of 10^8.
    constexpr float limit = 2.2F;
    const equaliser first(one, antennas);
    const equaliser second(other, antennas);
    for (size_t symbol = 0; symbol < one.y.size() / one.channel.size(); ++symbol) {
        float sum = 0;
        for (int tone = 0; tone < legacy_data_tones; ++tone)
            sum += std::norm(first(symbol, tone) - second(symbol, tone)) /
                   (first.variance[tone] + second.variance[tone] + distortion);
        if (!(sum < limit * legacy_data_tones))
            return false;
    }
    return true;
}

void append_copy(ofdm::received_field& field, const ofdm::received_field& copy, int antennas)
{
    const size_t own = field.channel.size();
    const size_t added = static_cast<size_t>(legacy_data_tones) * antennas;
    std::vector<cfloat> y;
    y.reserve(field.y.size() + copy.y.size());
    for (size_t symbol = 0; symbol < copy.y.size() / added; ++symbol) {
        y.insert(y.end(), &field.y[symbol * own], &field.y[symbol * own] + own);
        y.insert(y.end(), &copy.y[symbol * added], &copy.y[symbol * added] + added);
    }
    field.y = std::move(y);
    field.channel.insert(field.channel.end(), copy.channel.begin(), copy.channel.end());
    const double share = static_cast<double>(added) / static_cast<double>(own + added);
    field.snr_db = 10 * std::log10((1 - share) * std::pow(10, field.snr_db / 10) +
                                   share * std::pow(10, copy.snr_db / 10));
}

void fold_copies(ofdm::received_field& field, int antennas)
{
    const size_t all = field.channel.size();
    const size_t one = static_cast<size_t>(legacy_data_tones) * antennas;
    std::vector<cfloat> channel(one);
    std::vector<cfloat> weights(all);
    for (size_t i = 0; i < one; ++i) {
        float power = 0;
        for (size_t at = i; at < all; at += one)
            power += std::norm(field.channel[at]);
        channel[i] = std::sqrt(power);
        for (size_t at = i; at < all && power > 0; at += one)
            weights[at] = std::conj(field.channel[at]) / std::sqrt(power);
    }
    const size_t symbols = field.y.size() / std::max<size_t>(all, 1);
    std::vector<cfloat> y(symbols * one);
    for (size_t symbol = 0; symbol < symbols; ++symbol)
        for (size_t first = 0; first < all; first += one)
            for (size_t i = 0; i < one; ++i)
                y[symbol * one + i] += weights[first + i] * field.y[symbol * all + first + i];
    field.y = std::move(y);
    field.channel = std::move(channel);
}

} // namespace gr::turbomimo::wifi
