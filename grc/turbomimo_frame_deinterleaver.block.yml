# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_frame_deinterleaver
label: Frame Deinterleaver
category: '[Turbo MIMO]'
flags:
- python
parameters:
- id: fmt
  label: Format
  dtype: raw
  default: fmt
inputs:
- label: LLRs
  domain: stream
  dtype: float
outputs:
- label: coded
  domain: stream
  dtype: float
asserts:
- ${ (hasattr(fmt, 'info_bits')) or not 'Format must be the ID of a Frame Format block' }
templates:
  imports: from gnuradio import turbomimo
  make: turbomimo.frame_deinterleaver(${fmt})
documentation: |
  Puts the Sphere Detector's LLRs into the encoder's order, for a decoder of stock blocks. Each
  pass of fmt.channel_bits LLRs becomes fmt.coded_bits: punctured bits get 0, and bits left over
  are dropped.

  A pass's tags move to its first LLR, where packet_len has the new length. It also works on an
  untagged stream, which it cuts into frames of the given format.
file_format: 1
