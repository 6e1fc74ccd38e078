// SPDX-License-Identifier: GPL-3.0-or-later
#include "wifi/demodulator.h"
#include "wifi/layout.h"

namespace gr::turbomimo::wifi
{

received_packet demodulate(const announced_packet& packet)
{
    auto field = ofdm::demodulator(packet, data_symbols(packet.mode)).read();
    const double hertz = field.carrier_offset * sample_rate;
    return {std::move(field), packet.mode, packet.radio.start, hertz};
}

} // namespace gr::turbomimo::wifi
