# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_ldpc_decoder
label: LDPC Decoder
category: '[Turbo MIMO]'
flags:
- python
parameters:
- id: fmt
  label: Format
  dtype: raw
  default: fmt
- id: sweeps
  label: Sweeps
  dtype: int
  default: '20'
- id: exact
  label: Arithmetic
  dtype: enum
  default: 'False'
  options:
  - 'False'
  - 'True'
  option_labels:
  - 8 bits (SIMD)
  - Exact sum-product
  hide: part
inputs:
- label: LLRs
  domain: stream
  dtype: float
outputs:
- label: bits
  domain: stream
  dtype: byte
  optional: true
- id: pdus
  domain: message
  optional: true
- id: feedback
  domain: message
  optional: true
- id: verdicts
  domain: message
  optional: true
asserts:
- ${ (hasattr(fmt, 'info_bits')) or not 'Format must be the ID of a Frame Format block' }
- ${ (1 <= sweeps <= 1000) or not 'Sweeps must be from 1 to 1000' }
templates:
  imports: from gnuradio import turbomimo
  make: turbomimo.ldpc_decoder(${fmt}, ${sweeps}, log_map=${exact})
documentation: |
  Decodes LLRs (positive for a 1) to information bits, one per byte, and to PDUs. Sends priors
  back to the Sphere Detector on feedback. It stands wherever the BCJR Decoder does; choose the
  code in the Frame Format block.

  Sweeps is the most that a codeword gets in each pass. It stops as soon as its checks hold, and
  a frame whose codewords all hold gets no further pass. LLRs must have their true scale,
  and the detector's LLR max is best at 8.

  For gr-fec's encoders, give the Frame Format their alist file, and set its Information to Last.
  Otherwise the checks hold and the bits are wrong. See examples/gr_fec_ldpc.grc.

  The exact decoder gains at most 0.1 dB, and is about a hundred times slower.

  Behind a Wi-Fi or OFDM Front End, connect verdicts to that block's, to recover packets that
  have collided.
file_format: 1
