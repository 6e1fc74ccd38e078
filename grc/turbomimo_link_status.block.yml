# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_link_status
label: Link Status
category: '[Turbo MIMO]'
flags:
- python
- need_qt_gui
parameters:
- id: title
  label: Title
  dtype: string
  default: Link
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part
inputs:
- id: stats
  domain: message
templates:
  imports: from gnuradio import turbomimo
  make: |-
    turbomimo.link_status()
    self._${id}_win = self.${id}.widget(${title})
    ${gui_hint() % ('self._%s_win' % id)}
documentation: |
  Shows what a Link Node's stats port says: whether the link is up, its round trip, and each
  direction's goodput, format, SNR and repeats. A plot has the goodput of the last minute.
file_format: 1
