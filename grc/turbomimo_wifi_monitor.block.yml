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
- id: tones
  label: Tones
  dtype: int
  default: '52'
  hide: part
inputs:
- id: pdus
  domain: message
  optional: false
- id: stats
  domain: message
  optional: true
outputs:
- label: errors
  domain: stream
  dtype: float
  optional: true
- label: iterations
  domain: stream
  dtype: float
  optional: true
- label: gain
  domain: stream
  dtype: float
  optional: true
  vlen: ${ tones }
  multiplicity: 4
asserts:
- ${ (window >= 1) or not 'Window must be 1 or more' }
- ${ (1 <= tones <= 4096) or not 'Tones must be from 1 to 4096' }
templates:
  imports: |-
    from gnuradio import blocks
    from gnuradio import turbomimo
  # GNU Radio allows no gap among a block's connected outputs.
  make: |-
    turbomimo.wifi_monitor(${window}, ${tones})
    for _port, _floats in enumerate([1] * 2 + [${tones}] * 4):
        self.connect((self.${id}, _port), blocks.null_sink(gr.sizeof_float * _floats))
documentation: |
  Turns any receiver's PDUs into streams to plot; connect only those that you want. For each PDU
  it gives the share of the last Window packets that failed their check or never came, the
  iterations used, and the channel's gain in dB over the noise, as a vector for each of the first
  two antennas and streams. The vector has Tones values, spread evenly over the data tones.

  Packets that never came are known from a transmitter in the same flowgraph, or else from gaps
  in sequence numbers. Connect the receiver's stats too, and that transmitter's losses show
  though nothing arrives.

  History Plot draws the first two outputs.
  Channel Plot draws the gains straight from the PDUs, and does not lag on a busy machine.
file_format: 1
