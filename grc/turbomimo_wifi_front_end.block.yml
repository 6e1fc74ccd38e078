# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_wifi_front_end
label: Wi-Fi Front End
category: '[Turbo MIMO]'
flags:
- python
parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: '2'
- id: live
  label: Live source
  dtype: bool
  default: 'False'
  options:
  - 'True'
  - 'False'
  option_labels:
  - 'Yes'
  - 'No'
- id: width
  label: Width (MHz, MS/s)
  dtype: int
  default: '20'
  options: ['20', '40', '80']
  hide: ${ 'part' if width == 20 else 'none' }
- id: repairs
  label: Repair faults
  dtype: bool
  default: 'True'
  options:
  - 'True'
  - 'False'
  option_labels:
  - 'Yes'
  - 'No'
  hide: ${ 'part' if repairs else 'none' }
- id: csi
  label: Measure channel (CSI)
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'none' if csi else 'part' }
inputs:
- label: rx
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }
- id: verdicts
  domain: message
  optional: true
outputs:
- label: frames
  domain: stream
  dtype: complex
  vlen: ${ antennas }
- id: stats
  domain: message
  optional: true
- id: skipped
  domain: message
  optional: true
- id: rulings
  domain: message
  optional: true
asserts:
- ${ (width in (20, 40, 80)) or not 'Width must be 20, 40 or 80' }
- ${ (1 <= antennas <= 4) or not 'Antennas must be from 1 to 4' }
templates:
  imports: from gnuradio import turbomimo
  make: turbomimo.wifi_front_end(${antennas}, ${live}, ${width}, repairs=${repairs}, csi=${csi})
documentation: |
  Finds 802.11a/g/n/ac packets in streams of Width MS/s, synchronises, estimates the channel
  and gives tagged frames to the Sphere Detector. Each tag brings its packet's format, so the
  detector and the decoder can be given any format of one stream.

  Set Live source for a radio: the source is then never held up, the effort falls as a backlog
  grows, and packets that must be dropped are counted on stats. From a file, leave it off and
  nothing is lost.

  A radio's tags give each frame its rx_time. Overflows are counted, and cost only the packet
  that they cut.

  With Repair faults off, packets are read as they came: no interference, I/Q image, skew between
  chains or motion is looked for.

  With Measure channel, each frame also has its channel in the samples' scale, for a CSI Sink.

  Connect the decoder's verdicts to this block's, and it subtracts each packet that checks, to
  find those that it hid. Only a decoder of your own needs rulings, which says which attempts at
  a packet to deliver.
file_format: 1
