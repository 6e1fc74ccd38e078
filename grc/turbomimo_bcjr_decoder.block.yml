# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_bcjr_decoder
label: BCJR Decoder
category: '[Turbo MIMO]'
flags:
- python
parameters:
- id: fmt
  label: Format
  dtype: raw
  default: fmt
- id: metric
  label: Metric
  dtype: enum
  default: max_log
  options:
  - max_log
  - log_map
  - fixed_point
  option_labels:
  - Max-log
  - Log-MAP
  - Max-log in 16 bits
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
templates:
  imports: from gnuradio import turbomimo
  make: |-
    turbomimo.bcjr_decoder(
        ${fmt}, log_map=${metric == 'log_map'}, fixed_point=${metric == 'fixed_point'})
documentation: |
  Decodes LLRs (positive for a 1) to information bits, one per byte, and to PDUs with the
  frame number, iterations, nodes and CRC result. Sends priors back to the Sphere Detector on
  feedback.

  It also works alone on an untagged stream, which it cuts into frames of the given format.

  Behind a Wi-Fi or OFDM Front End, connect verdicts to that block's, to recover packets that
  have collided.
file_format: 1
