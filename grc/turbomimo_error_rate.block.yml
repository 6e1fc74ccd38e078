# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_error_rate
label: Error Rate
category: '[Turbo MIMO]'
flags:
- python
parameters:
- id: fmt
  label: Format
  dtype: raw
  default: fmt
- id: window
  label: Window (frames)
  dtype: int
  default: '0'
inputs:
- label: sent
  domain: stream
  dtype: byte
- label: decoded
  domain: stream
  dtype: byte
outputs:
- label: BER
  domain: stream
  dtype: float
  optional: true
- label: FER
  domain: stream
  dtype: float
  optional: true
asserts:
- ${ (hasattr(fmt, 'info_bits')) or not 'Format must be the ID of a Frame Format block' }
- ${ (window >= 0) or not 'Window must be 0 (all frames) or more' }
templates:
  imports: from gnuradio import turbomimo
  make: turbomimo.error_rate(${fmt}, ${window})
documentation: |
  Compares sent and decoded bits. For each frame it gives the bit and the frame error rate
  over the last Window frames (0 for all), ready for a Qt number or time sink. To use FER,
  connect BER too. stats() has the totals.
file_format: 1
