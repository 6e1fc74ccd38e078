# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_llr_feedback
label: LLR Feedback
category: '[Turbo MIMO]'
flags:
- python
parameters:
- id: fmt
  label: Format
  dtype: raw
  default: fmt
- id: decoded
  label: Decoded bits
  dtype: enum
  default: tail
  options:
  - tail
  - crc
  - info
  - none
  option_labels:
  - With CRC and tail
  - With CRC
  - Information only
  - None
- id: timeout
  label: Timeout (s)
  dtype: real
  default: '2.0'
  hide: part
inputs:
- label: extrinsic
  domain: stream
  dtype: float
- label: passes
  domain: stream
  dtype: float
- label: decoded
  domain: stream
  dtype: byte
  hide: ${ decoded == 'none' }
outputs:
- label: bits
  domain: stream
  dtype: byte
  optional: true
  hide: ${ decoded == 'none' }
- id: feedback
  domain: message
  optional: true
asserts:
- ${ (hasattr(fmt, 'info_bits')) or not 'Format must be the ID of a Frame Format block' }
- ${ (timeout > 0) or not 'Timeout must be above 0' }
templates:
  imports: from gnuradio import turbomimo
  make: |-
    turbomimo.llr_feedback(${fmt}, '${'tail' if decoded == 'none' else decoded}', ${timeout})
documentation: |
  Closes the loop through a decoder of stock blocks, as in the example turbo_trellis.grc.

  extrinsic: the decoder's extrinsic LLRs (positive for a 1), from a Frame Interleaver.
  passes: the Sphere Detector's output. Its tags say which pass the other inputs belong to, so
  the decoder may drop or move its own.
  decoded: every pass's decisions, one bit per byte. Decoded bits says what they hold. With the
  CRC among them, a frame stops as soon as it is right.

  Connect feedback to the Sphere Detector. The bits output has the information bits of each
  frame's final pass, in order.

  The decoder must give a whole pass out for each pass in. If nothing moves for Timeout seconds,
  the waiting passes get priors of zero, and a warning says so.
file_format: 1
