# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_pass_picker
label: Pass Picker
category: '[Turbo MIMO]'
flags:
- python
parameters:
- id: fmt
  label: Format
  dtype: raw
  default: fmt
- id: pass_number
  label: Pass (0 for final)
  dtype: int
  default: '0'
inputs:
- label: passes
  domain: stream
  dtype: float
- id: feedback
  domain: message
  optional: true
outputs:
- label: LLRs
  domain: stream
  dtype: float
- label: symbols
  domain: stream
  dtype: complex
  optional: true
asserts:
- ${ (hasattr(fmt, 'info_bits')) or not 'Format must be the ID of a Frame Format block' }
- ${ (0 <= pass_number <= 64) or not 'Pass must be from 1 to 64, or 0 for the final one' }
templates:
  imports: from gnuradio import turbomimo
  make: turbomimo.pass_picker(${fmt}, ${pass_number})
  callbacks:
  - turbomimo.adjust(self.${id}.set_pass_number, ${pass_number})
documentation: |
  Picks one pass of each frame from the Sphere Detector's output, for stock sinks. Frames leave
  in order, and their only tag is packet_len.

  Pass counts from 1, and can follow a slider. With 0, or if a frame ends sooner, it gives the
  frame's final pass.

  LLRs are that pass's extrinsic LLRs, and symbols its soft symbols, for a QT GUI Constellation
  Sink. Connect the decoder's feedback port here too, so that the symbols include the priors.
  For symbols alone, give the LLRs to a Null Sink.
file_format: 1
