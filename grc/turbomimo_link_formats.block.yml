# SPDX-License-Identifier: GPL-3.0-or-later
id: variable_turbomimo_link_formats
label: Link Formats
category: '[Turbo MIMO]'
flags:
- show_id
- python
parameters:
- id: antennas
  label: Antennas
  dtype: enum
  default: '2'
  options: ['1', '2', '4']
value: ${ turbomimo.link_formats(int(antennas)) }
templates:
  imports: from gnuradio import turbomimo
  var_make: self.${id} = ${id} = turbomimo.link_formats(${antennas})
documentation: |
  A list of formats for a Link Node, from one stream of BPSK to a stream of 64-QAM on each antenna.
  Enter this block's ID as the Format(s) of the Link Node, and of the OFDM Link Transmitter and
  Receiver.
file_format: 1
