# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_attach_channel
label: Attach Channel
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
- id: noise_from
  label: Noise variance from
  dtype: enum
  default: input
  options:
  - input
  - value
  - per-vector
  - covariance
  option_labels:
  - Input
  - Parameter
  - Input, each vector's own
  - Input, a covariance per vector
  hide: part
- id: noise_var
  label: Noise variance
  dtype: real
  default: '0.1'
  hide: ${ 'none' if noise_from == 'value' else 'all' }
inputs:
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
  dtype: ${ 'complex' if noise_from == 'covariance' else 'float' }
  vlen: ${ rx_antennas**2 if noise_from == 'covariance' else 1 }
  hide: ${ noise_from == 'value' }
outputs:
- label: frames
  domain: stream
  dtype: complex
  vlen: ${ rx_antennas }
asserts:
- ${ (hasattr(fmt, 'info_bits')) or not 'Format must be the ID of a Frame Format block' }
- ${ (1 <= rx_antennas <= 64) or not 'RX antennas must be from 1 to 64' }
- ${ (noise_var > 0) or not 'Noise variance must be above 0' }
templates:
  imports: from gnuradio import turbomimo
  make: |-
    turbomimo.attach_channel(
        ${fmt}, ${rx_antennas}, ${noise_var}, noise='${'mean' if noise_from in ('input', 'value') else noise_from}')
  callbacks:
  - turbomimo.adjust(self.${id}.set_noise_var, ${noise_var})
documentation: |
  Cuts received vectors into frames, and tags each with its channel matrices and noise
  variance for the Sphere Detector. H is one row-major matrix per vector. The noise variance
  is per complex sample. From Input, a frame gets its mean. For noise that differs from tone to
  tone, let each vector keep its own; against an interferer, give a row-major covariance.
file_format: 1
