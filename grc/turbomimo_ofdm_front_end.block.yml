# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_ofdm_front_end
label: OFDM Link Front End
category: '[Turbo MIMO]'
flags:
- python
parameters:
- id: fmt
  label: Format(s)
  dtype: raw
  default: fmt
- id: ofdm
  label: OFDM format
  dtype: raw
  default: None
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
- id: sample_rate
  label: Sample rate
  dtype: real
  default: 20e6
  hide: part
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
- id: rulings
  domain: message
  optional: true
asserts:
- ${ (1 <= antennas <= 16) or not 'Antennas must be from 1 to 16' }
templates:
  imports: from gnuradio import turbomimo
  make: turbomimo.ofdm_front_end(${fmt}, ${ofdm}, ${antennas}, ${live}, ${sample_rate}, repairs=${repairs}, csi=${csi})
documentation: |
  Finds the packets of an OFDM Link Transmitter, synchronises, estimates the channel, and gives
  each as a tagged frame to a Sphere Detector. The decoder behind that puts out the packet's bytes.
  Use it in place of the OFDM Link Receiver to wire the loop yourself.

  With Repair faults off, packets are read as they came: no interference, I/Q image, skew between
  chains or motion is looked for.

  With Measure channel, each frame also has its channel in the samples' scale, for a CSI Sink.

  Connect the decoder's verdicts to this block's, and it subtracts each packet that checks, to
  find those that it hid. Only a decoder of your own needs rulings, which says which attempts at
  a packet to deliver.
file_format: 1
