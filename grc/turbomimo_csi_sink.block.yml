# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_csi_sink
label: CSI Sink
category: '[Turbo MIMO]'
flags:
- python
parameters:
- id: file
  label: File
  dtype: file_save
  default: csi.npz
inputs:
- id: pdus
  domain: message
asserts:
- ${ file.lower().endswith(('.npz', '.npy', '.mat')) or not 'File must end in .npz, .npy or .mat' }
templates:
  imports: from gnuradio import turbomimo
  make: turbomimo.csi_sink(${file})
documentation: |
  Writes each packet's channel state information (CSI) as "turbomimo decode --csi" does: the
  channel by tone and antenna, with the time, the sender and the power in dBFS. Connect it to the
  pdus of a receiver that has Measure channel on.

  MIMO Radio Channel, Fading MIMO Channel and "turbomimo simulate --channel" take the file.

  A file of that name is replaced when the first packet comes. NumPy and MATLAB can read it once
  the flowgraph has stopped; turbomimo.load_csi can at any time.
file_format: 1
