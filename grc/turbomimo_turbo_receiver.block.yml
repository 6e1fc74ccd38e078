# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_turbo_receiver
label: Turbo Receiver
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
- id: iterations
  label: Iterations
  dtype: int
  default: '4'
- id: llr_max
  label: LLR max
  dtype: real
  default: '5.0'
- id: detector
  label: Detector
  dtype: enum
  default: sphere
  options:
  - sphere
  - scalar
  - list
  - mmse
  - mmse-pic
  - ep
  - log-map
  - own
  option_labels:
  - Sphere (SIMD)
  - Sphere (scalar, as in the paper)
  - List sphere decoder
  - Linear MMSE
  - MMSE-PIC
  - Expectation propagation
  - Log-MAP (exact, slow)
  - Your own function
  hide: ${ 'none' if detector == 'own' else 'part' }
- id: function
  label: Function
  dtype: raw
  default: None
  hide: ${ 'part' if detector == 'own' else 'all' }  # the canvas would show its address
- id: threads
  label: Threads
  dtype: int
  default: '1'
  hide: part
- id: max_nodes
  label: Node budget
  dtype: int
  default: '100000'
  category: Search
  hide: part
- id: frame_budget
  label: Frame budget (s)
  dtype: raw
  default: None
  category: Search
  hide: part
- id: qr
  label: QR
  dtype: enum
  default: regularised
  options:
  - regularised
  - sorted
  - plain
  option_labels:
  - Regularised sorted
  - Sorted
  - Plain
  category: Search
  hide: part
- id: list_size
  label: List size
  dtype: int
  default: '64'
  category: Search
  hide: ${ 'part' if detector == 'list' else 'all' }
- id: ep_iterations
  label: EP iterations
  dtype: int
  default: '3'
  category: Search
  hide: ${ 'part' if detector == 'ep' else 'all' }
- id: llr_scale
  label: LLR scale
  dtype: real
  default: '1.0'
  category: Search
  hide: part
- id: clipped_scale
  label: Clipped LLR scale
  dtype: real
  default: '1.0'
  category: Search
  hide: part
- id: shortcuts
  label: Shortcuts
  dtype: enum
  default: None
  options:
  - None
  - 'True'
  - 'False'
  option_labels:
  - Under overload
  - 'Yes'
  - 'No'
  category: Search
  hide: part
- id: adaptive
  label: Adapt to backlog
  dtype: bool
  default: 'True'
  options:
  - 'True'
  - 'False'
  option_labels:
  - 'Yes'
  - 'No'
  category: Search
  hide: part
- id: metric
  label: Metric
  dtype: enum
  default: max_log
  options:
  - max_log
  - log_map
  - fixed_point
  option_labels:
  - Max-log
  - Log-MAP
  - Max-log in 16 bits
  hide: part
- id: sweeps
  label: LDPC sweeps
  dtype: int
  default: '20'
  hide: ${ 'part' if getattr(fmt, 'codewords', 0) else 'all' }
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
- label: bits
  domain: stream
  dtype: byte
- id: pdus
  domain: message
  optional: true
- id: vectors
  domain: message
  optional: true
- id: symbols
  domain: message
  optional: true
asserts:
- ${ (hasattr(fmt, 'info_bits')) or not 'Format must be the ID of a Frame Format block' }
- ${ (1 <= rx_antennas <= 64) or not 'RX antennas must be from 1 to 64' }
- ${ (noise_var > 0) or not 'Noise variance must be above 0' }
- ${ (1 <= iterations <= 64) or not 'Iterations must be from 1 to 64' }
- ${ (llr_max >= 0) or not 'LLR max must be 0 or more' }
- ${ (0 <= threads <= 256) or not 'Threads must be from 1 to 256, or 0 for all cores' }
- ${ (1 <= ep_iterations <= 64) or not 'EP iterations must be from 1 to 64' }
- ${ (detector != 'own' or callable(function)) or not 'Function must be a function, such as mine.detect from a Python Module block' }
- ${ (frame_budget is None or frame_budget >= 0) or not 'Frame budget must be None (automatic), 0 (no bound) or more seconds' }
- ${ (max_nodes >= 0) or not 'Node budget must be 0 (none) or more' }
- ${ (1 <= sweeps <= 1000) or not 'LDPC sweeps must be from 1 to 1000' }
templates:
  imports: from gnuradio import turbomimo
  make: |-
    turbomimo.turbo_receiver(
        ${fmt}, ${rx_antennas}, ${noise_var if noise_from == 'value' else None}, ${iterations}, ${llr_max},
        log_map=${metric == 'log_map'}, fixed_point=${metric == 'fixed_point'},
        noise='${'mean' if noise_from in ('input', 'value') else noise_from}',
        detector=${function if detector == 'own' else repr(str(detector))},
        frame_budget=${frame_budget}, threads=${threads}, shortcuts=${shortcuts},
        max_nodes=${max_nodes}, qr='${qr}',
        list_size=${list_size}, llr_scale=${llr_scale}, clipped_scale=${clipped_scale},
        ep_iterations=${ep_iterations}, adaptive=${adaptive}, sweeps=${sweeps})
  callbacks:
  - turbomimo.adjust(self.${id}.set_iterations, ${iterations})
  - turbomimo.adjust(self.${id}.set_llr_max, ${llr_max})
  - turbomimo.adjust(self.${id}.set_noise_var, ${noise_var})
documentation: |
  Attach Channel, Sphere Detector and BCJR or LDPC Decoder, with the feedback connected.

  Iterations is the most passes per frame, and LLR max the clipping level: a lower one is
  faster and costs some SNR. Both can follow a slider. LDPC codes do best with 8.

  Node budget bounds the search of one vector (0 for none). Threads spreads the work over
  cores (0 for all), with the same output. An LLR scale of 0.7 gains about 0.3 dB.

  Frame budget bounds the work on one frame, in seconds (0 for no bound). None gives a live
  source's packets 0.1 and other packets 1.

  For a detector of your own, write detect(y, H, noise_var, points, priors) in a Python Module
  block whose ID is mine, choose Your own function, and set Function to mine.detect. It returns
  the extrinsic LLRs, shaped like the priors.

  With Shortcuts, a frame that has a CRC first gets the cheapest detector that is likely to do,
  and the search only if it fails. Without them, and at a scale of 1, the LLRs are exact.

  There may be more streams than antennas. Expectation propagation is for many streams, where
  the search is slow. The symbols port gives each frame's soft symbols, for a QT GUI
  Constellation Sink of type Complex Message.
file_format: 1
