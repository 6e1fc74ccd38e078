# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_channel_plot
label: Channel Plot
category: '[Turbo MIMO]'
flags:
- python
- need_qt_gui
parameters:
- id: title
  label: Title
  dtype: string
  default: Channel estimate
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part
inputs:
- id: pdus
  domain: message
templates:
  imports: from gnuradio import turbomimo
  make: |-
    turbomimo.channel_plot()
    self._${id}_win = self.${id}.widget(${title})
    ${gui_hint() % ('self._%s_win' % id)}
documentation: |
  Plots the channel estimate of a receiver's newest PDU, in dB over the noise, for any number of
  tones and up to 4 antennas and streams. h10 is the path to antenna 1 from stream 0.
file_format: 1
