# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_frame_encoder
label: Frame Encoder
category: '[Turbo MIMO]'
flags:
- python
parameters:
- id: fmt
  label: Format
  dtype: raw
  default: fmt
inputs:
- label: bits
  domain: stream
  dtype: byte
outputs:
- label: s
  domain: stream
  dtype: complex
  vlen: ${ getattr(fmt, 'streams', 1) }
asserts:
- ${ (hasattr(fmt, 'info_bits')) or not 'Format must be the ID of a Frame Format block' }
templates:
  imports: from gnuradio import turbomimo
  make: turbomimo.frame_encoder(${fmt})
documentation: |
  Turns information bits, one per byte, into symbol vectors: CRC, code, puncturing,
  interleaver and mapping.
file_format: 1
