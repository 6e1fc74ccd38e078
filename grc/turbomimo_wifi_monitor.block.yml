# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_wifi_monitor
label: Wi-Fi Monitor
category: '[Turbo MIMO]'
flags:
- python
parameters:
- id: window
  label: Window (packets)
  dtype: int
  default: '100'
inputs:
- id: pdus
  domain: message
  optional: false
outputs:
- label: errors
  domain: stream
  dtype: float
- label: iterations
  domain: stream
  dtype: float
- label: gain
  domain: stream
  dtype: float
  vlen: 52
  multiplicity: 4
asserts:
- ${ (window >= 1) or not 'Window must be 1 or more' }
templates:
  imports: from gnuradio import turbomimo
  make: turbomimo.wifi_monitor(${window})
documentation: |
  Turns the Wi-Fi Receiver's PDUs into something to plot. For each one it gives the share of
  the last Window PDUs that failed their FCS, the iterations used, and the channel's gain in
  dB over the noise on 52 data tones, as a vector for each of the first two antennas and
  streams.

  Packets that were never detected are not counted.
file_format: 1
