# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_fading_channel
label: Fading MIMO Channel
category: '[Turbo MIMO]'
flags:
- python
parameters:
- id: fmt
  label: Format
  dtype: raw
  default: fmt
- id: rx_antennas
  label: RX antennas
  dtype: int
  default: '4'
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: '14'
- id: model
  label: Model
  dtype: enum
  default: tgn-c
  options:
  - tgn-a
  - tgn-b
  - tgn-c
  - tgn-d
  - tgn-e
  - tgn-f
  - rayleigh
  - rayleigh-flat
  - awgn
  - file
  option_labels:
  - TGn A
  - TGn B
  - TGn C
  - TGn D
  - TGn E
  - TGn F
  - Rayleigh, per vector
  - Rayleigh, per frame
  - AWGN
  - Measured (file)
- id: file
  label: File
  dtype: file_open
  default: ''
  hide: ${ 'none' if model == 'file' else 'all' }
- id: spacing
  label: Spacing (wavelengths)
  dtype: real
  default: '1.0'
  hide: ${ 'part' if model.startswith('tgn') else 'all' }
- id: los
  label: Line of sight
  dtype: bool
  default: 'False'
  options:
  - 'True'
  - 'False'
  option_labels:
  - 'Yes'
  - 'No'
  hide: ${ 'part' if model.startswith('tgn') else 'all' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
inputs:
- label: s
  domain: stream
  dtype: complex
  vlen: ${ getattr(fmt, 'streams', 1) }
outputs:
- label: y
  domain: stream
  dtype: complex
  vlen: ${ rx_antennas }
- label: H
  domain: stream
  dtype: complex
  vlen: ${ rx_antennas * getattr(fmt, 'streams', 1) }
- label: noise
  domain: stream
  dtype: float
asserts:
- ${ (hasattr(fmt, 'info_bits')) or not 'Format must be the ID of a Frame Format block' }
- ${ (1 <= rx_antennas <= 64) or not 'RX antennas must be from 1 to 64' }
- ${ (model != 'file' or len(file) > 0) or not 'Choose a .npz, .npy or .mat file' }
- ${ (model != 'awgn' or rx_antennas >= getattr(fmt, 'streams', 1)) or not 'AWGN needs an RX antenna for each stream' }
- ${ (0 <= spacing <= 100) or not 'Spacing must be from 0 to 100' }
templates:
  imports: from gnuradio import turbomimo
  make: |-
    turbomimo.fading_channel(
        ${fmt}, ${rx_antennas}, ${snr_db}, ${file if model == 'file' else repr(str(model))},
        ${spacing}, ${los}, ${seed})
  callbacks:
  - turbomimo.adjust(self.${id}.set_snr_db, ${snr_db})
documentation: |
  y = H s + noise, with a new channel for each frame. Also gives H (row-major) and the noise
  variance for each vector, as Attach Channel takes them. SNR is per receive antenna, and can
  follow a slider.

  On AWGN, antenna i hears only stream i, and further antennas hear the streams again.

  A measured channel is a CSI Sink's file, or any .npz, .npy or .mat file with an array of shape
  (packets, tones, rx, tx).
file_format: 1
