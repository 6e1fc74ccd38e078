# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_frame_interleaver
label: Frame Interleaver
category: '[Turbo MIMO]'
flags:
- python
parameters:
- id: fmt
  label: Format
  dtype: raw
  default: fmt
inputs:
- label: coded
  domain: stream
  dtype: float
outputs:
- label: LLRs
  domain: stream
  dtype: float
asserts:
- ${ (hasattr(fmt, 'info_bits')) or not 'Format must be the ID of a Frame Format block' }
templates:
  imports: from gnuradio import turbomimo
  make: turbomimo.frame_interleaver(${fmt})
documentation: |
  Puts a decoder's extrinsic LLRs back into the detector's order, for LLR Feedback. Each pass of
  fmt.coded_bits LLRs becomes fmt.channel_bits: punctured bits are dropped, and bits left over
  get 0.

  It finds the passes by counting, so the decoder may drop or move their tags. Each pass leaves
  with a packet_len tag.
file_format: 1
