# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_constellation_plot
label: Constellation Plot
category: '[Turbo MIMO]'
flags:
- python
- need_qt_gui
parameters:
- id: title
  label: Title
  dtype: string
  default: Equalised symbols
- id: frames
  label: Frames
  dtype: int
  default: '2'
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part
inputs:
- id: vectors
  domain: message
asserts:
- ${ (1 <= frames <= 100) or not 'Frames must be from 1 to 100' }
templates:
  imports: from gnuradio import turbomimo
  make: |-
    turbomimo.constellation_plot(${frames})
    self._${id}_win = self.${id}.widget(${title})
    ${gui_hint() % ('self._%s_win' % id)}
documentation: |
  Plots each stream's symbols. Connect the vectors port of a receiver or a Sphere Detector, which
  gives the start of up to 20 frames a second. Frames is how many of those are shown at once.

  The symbols are equalised by linear MMSE, so the search may decode what looks like a cloud.
file_format: 1
