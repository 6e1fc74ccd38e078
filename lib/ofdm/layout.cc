// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm/layout.h"

#include <algorithm>

namespace gr::turbomimo::ofdm
{
namespace
{

std::vector<int> ascending(std::vector<int> tones, const std::vector<int>& more = {})
{
    tones.insert(tones.end(), more.begin(), more.end());
    std::sort(tones.begin(), tones.end());
    return tones;
}

int power_of_two_from(int least)
{
    int size = 1;
    while (size < least)
        size *= 2;
    return size;
}

} // namespace

grid::grid(const parameters& p)
    : size(p.size), data(p.data), pilots(p.pilots), used(ascending(data, pilots)),
      shared_pilots(p.shared_pilots), taper(size), transform(fft::of(size)),
      smoothing(p.shared_pilots ? ascending(data) : used, size)
{
    for (const int tone : data)
        data_bins.push_back(bin(tone));
    for (const int tone : pilots)
        pilot_bins.push_back(bin(tone));
    if (p.rotation)
        rotation = spectrum(p.rotation);
    const double middle = (used.front() + used.back()) / 2.0;
    const double period = 2.15 * (used.back() - used.front()) + 1;
    for (const int tone : used)
        taper[bin(tone)] = static_cast<float>(std::cos(two_pi * (tone - middle) / period));
}

std::vector<cfloat> grid::spectrum(const std::function<cfloat(int)>& value) const
{
    std::vector<cfloat> out(size);
    for (const int tone : used)
        out[bin(tone)] = value(tone);
    return out;
}

preamble::preamble(parameters p)
    : tones(p.tones), values(std::move(p.values)), period(p.period), unit(p.unit),
      long_guard(p.long_guard), guard(p.guard), header_symbols(p.header_symbols),
      encore(p.encore), search_size(power_of_two_from(tones.size + lags())),
      search(fft::of(search_size)), matched_filter(search_size)
{
    std::vector<cfloat> sent = values;
    for (size_t k = 0; k < tones.rotation.size(); ++k)
        sent[k] *= tones.rotation[k];
    std::vector<cfloat> padded(search_size);
    tones.transform.inverse(sent.data(), padded.data());
    search.forward(padded.data(), matched_filter.data());
    const float norm = std::sqrt(static_cast<float>(tones.used.size() * tones.size));
    for (cfloat& value : matched_filter)
        value = std::conj(value) / (static_cast<float>(search_size) * norm);
}

} // namespace gr::turbomimo::ofdm
