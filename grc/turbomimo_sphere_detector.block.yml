# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_sphere_detector
label: Sphere Detector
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
inputs:
- label: frames
  domain: stream
  dtype: complex
  vlen: ${ rx_antennas }
- id: feedback
  domain: message
  optional: ${ iterations == 1 }
outputs:
- label: LLRs
  domain: stream
  dtype: float
- id: vectors
  domain: message
  optional: true
- id: symbols
  domain: message
  optional: true
asserts:
- ${ (hasattr(fmt, 'info_bits')) or not 'Format must be the ID of a Frame Format block' }
- ${ (1 <= rx_antennas <= 64) or not 'RX antennas must be from 1 to 64' }
- ${ (1 <= iterations <= 64) or not 'Iterations must be from 1 to 64' }
- ${ (llr_max >= 0) or not 'LLR max must be 0 or more' }
- ${ (0 <= threads <= 256) or not 'Threads must be from 1 to 256, or 0 for all cores' }
- ${ (1 <= ep_iterations <= 64) or not 'EP iterations must be from 1 to 64' }
- ${ (detector != 'own' or callable(function)) or not 'Function must be a function, such as mine.detect from a Python Module block' }
- ${ (frame_budget is None or frame_budget >= 0) or not 'Frame budget must be None (automatic), 0 (no bound) or more seconds' }
- ${ (max_nodes >= 0) or not 'Node budget must be 0 (none) or more' }
templates:
  imports: from gnuradio import turbomimo
  make: |-
    turbomimo.sphere_detector(
        ${fmt}, ${rx_antennas}, ${iterations}, ${llr_max},
        detector=${function if detector == 'own' else repr(str(detector))},
        frame_budget=${frame_budget}, threads=${threads}, shortcuts=${shortcuts},
        max_nodes=${max_nodes}, qr='${qr}',
        list_size=${list_size}, llr_scale=${llr_scale}, clipped_scale=${clipped_scale},
        ep_iterations=${ep_iterations}, adaptive=${adaptive})
  callbacks:
  - turbomimo.adjust(self.${id}.set_iterations, ${iterations})
  - turbomimo.adjust(self.${id}.set_llr_max, ${llr_max})
documentation: |
  Soft-input soft-output MIMO detection. Takes frames from Attach Channel or the Wi-Fi Front
  End, and gives extrinsic LLRs to the BCJR Decoder. Connect the decoder's feedback port to
  this block's, unless Iterations is 1.

  Iterations is the most passes per frame, and LLR max the clipping level: a lower one is
  faster and costs some SNR. Both can follow a slider.

  Node budget bounds the search of one vector (0 for none). Threads spreads the work over
  cores (0 for all), with the same output. An LLR scale of 0.7 gains about 0.3 dB.

  Frame budget bounds the work on one frame, in seconds (0 for no bound). None gives a live
  source's packets 0.1 and other packets 1.

  For a detector of your own, write detect(y, H, noise_var, points, priors) in a Python Module
  block whose ID is mine, choose Your own function, and set Function to mine.detect. It returns
  the extrinsic LLRs, shaped like the priors.

  With Shortcuts, a frame that has a CRC first gets the cheapest detector that is likely to do,
  and the search only if it fails. Without them, and at a scale of 1, the LLRs are exact.

  Log-MAP gives the exact a-posteriori LLRs, as a baseline. It takes up to 20 bits a vector, and
  its time doubles with each.

  There may be more streams than antennas. Expectation propagation is for many streams, where
  the search is slow. The symbols port gives each frame's soft symbols, for a QT GUI
  Constellation Sink of type Complex Message.
file_format: 1
