# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_packet_list
label: Packet List
category: '[Turbo MIMO]'
flags:
- python
- need_qt_gui
parameters:
- id: title
  label: Title
  dtype: string
  default: Packets
- id: rows
  label: Rows
  dtype: int
  default: '100'
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part
inputs:
- id: pdus
  domain: message
- id: stats
  domain: message
  optional: true
asserts:
- ${ (1 <= rows <= 10000) or not 'Rows must be from 1 to 10000' }
templates:
  imports: from gnuradio import turbomimo
  make: |-
    turbomimo.packet_list(${rows})
    self._${id}_win = self.${id}.widget(${title})
    ${gui_hint() % ('self._%s_win' % id)}
documentation: |
  Shows a line for each of a receiver's last PDUs, newest first: its check, length, mode, SNR,
  carrier offset, passes and first bytes. Above them are the packets that arrived, failed and
  never came, and the error rate. The Wi-Fi Monitor's notes on those, and on stats, hold here too.

  The list stands still while it is scrolled down or has a selection.
file_format: 1
