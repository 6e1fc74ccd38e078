// SPDX-License-Identifier: GPL-3.0-or-later
#include "bindings.h"
#include "link/modulator.h"
#include <gnuradio/turbomimo/ofdm_transmitter.h>

namespace gr::turbomimo
{

void bind_link(py::module_& m)
{
    using tones = std::optional<std::vector<int>>;
    using values = std::optional<std::vector<cfloat>>;
    py::class_<ofdm_format>(m, "ofdm_format")
        .def(py::init([](int fft_size, int cp, tones data, tones pilot_tones, values pilots,
                         values training, int training_repeats) {
            return ofdm_format({fft_size, cp, std::move(data), std::move(pilot_tones),
                                std::move(pilots), std::move(training), training_repeats});
        }))
        .def("_parameters",
             [](const ofdm_format& format) {
                 const auto& p = format.params();
                 return py::make_tuple(p.fft_size, p.cp, p.data_tones, p.pilot_tones, p.pilots,
                                       p.training, p.training_repeats);
             })
        .def("_preamble", [](const ofdm_format& format) {
            const link::layout& air = format.layout();
            std::vector<cfloat> values;
            values.reserve(air.header_tones.used.size());
            for (const int tone : air.header_tones.used)
                values.push_back(air.preamble.values[air.header_tones.bin(tone)]);
            return py::make_tuple(air.short_tones.used, air.preamble.unit,
                                  air.preamble.long_guard, air.header_tones.size,
                                  air.header_tones.used, values);
        });
    m.def("set_repeats",
          [](ofdm_transmitter& block, int repeats) { block.set_repeats(repeats); });
    py::class_<link::settings>(m, "link_settings")
        .def(py::init<const std::vector<frame_format>&, ofdm_format>())
        .def("modulate", [](const link::settings& link, const std::string& data, size_t format,
                            uint16_t sequence, float level, int copy) {
            const auto chains =
                link::modulate(link, {reinterpret_cast<const uint8_t*>(data.data()),
                                      data.size(), format, sequence, level, copy});
            array<cfloat> out({chains.size(), chains[0].size()});
            for (size_t i = 0; i < chains.size(); ++i)
                std::copy(chains[i].begin(), chains[i].end(), out.mutable_data(i));
            return out;
        });
}

} // namespace gr::turbomimo
