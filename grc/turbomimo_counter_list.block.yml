# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_counter_list
label: Counter List
category: '[Turbo MIMO]'
flags:
- python
- need_qt_gui
parameters:
- id: title
  label: Title
  dtype: string
  default: Counters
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
    turbomimo.counter_list()
    self._${id}_win = self.${id}.widget(${title})
    ${gui_hint() % ('self._%s_win' % id)}
documentation: |
  Shows the counters on a receiver's stats port that are not zero: samples and packets seen,
  packets dropped or skipped with the reason, and the backlog.
file_format: 1
