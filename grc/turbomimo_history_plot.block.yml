# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_history_plot
label: History Plot
category: '[Turbo MIMO]'
flags:
- python
- need_qt_gui
parameters:
- id: title
  label: Title
  dtype: string
  default: Error rates
- id: labels
  label: Labels
  dtype: raw
  default: "['Bits', 'Frames']"
- id: seconds
  label: History (s)
  dtype: real
  default: '60'
- id: floor
  label: Log axis from
  dtype: real
  default: '1e-4'
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part
inputs:
- domain: stream
  dtype: float
  multiplicity: ${ len(labels) }
asserts:
- ${ (isinstance(labels, (list, tuple)) and 1 <= len(labels) <= 10) or not 'Labels must be a list of 1 to 10 names' }
- ${ (0 < seconds <= 86400) or not 'History must be above 0 and at most 86400' }
- ${ (0 <= floor < 1) or not 'Log axis must start between 0 and 1, or be 0 for a linear one' }
templates:
  imports: from gnuradio import turbomimo
  make: |-
    turbomimo.history_plot(${labels}, ${seconds}, ${floor})
    self._${id}_win = self.${id}.widget(${title})
    ${gui_hint() % ('self._%s_win' % id)}
documentation: |
  A scrolling plot of each input's latest value, with an input for each label. It suits the
  outputs of Error Rate and Wi-Fi Monitor, however fast or seldom they come.

  The axis is logarithmic up to 1, and a rate of zero is drawn at its bottom. Set Log axis from
  to 0 for a linear axis.
file_format: 1
