# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_ofdm_receiver
label: OFDM Link Receiver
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
- id: oversampling
  label: Oversampling
  dtype: real
  default: '1'
  hide: ${ 'part' if oversampling == 1 else 'none' }
- id: drop_failed
  label: Drop failed packets
  dtype: bool
  default: 'False'
  options:
  - 'True'
  - 'False'
  option_labels:
  - 'Yes'
  - 'No'
  hide: ${ 'none' if drop_failed else 'part' }
- id: iterations
  label: Iterations
  dtype: int
  default: '4'
- id: llr_max
  label: LLR max
  dtype: real
  default: '8.0'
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
  default: '0'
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
- id: sweeps
  label: LDPC sweeps
  dtype: int
  default: '20'
  category: Search
  hide: part
- id: log_map
  label: Log-MAP decoder
  dtype: bool
  default: 'False'
  options:
  - 'True'
  - 'False'
  option_labels:
  - 'Yes'
  - 'No'
  category: Search
  hide: part
- id: fixed_point
  label: 16-bit decoder
  dtype: bool
  default: 'True'
  options:
  - 'True'
  - 'False'
  option_labels:
  - 'Yes'
  - 'No'
  category: Search
  hide: ${ 'all' if log_map else 'part' }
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
- id: search
  label: Seek the carrier
  dtype: enum
  default: None
  options:
  - None
  - 'True'
  - 'False'
  option_labels:
  - Automatic
  - 'Yes'
  - 'No'
  hide: ${ 'all' if oversampling < 1.2 else 'part' }
- id: csi
  label: Measure channel (CSI)
  dtype: bool
  default: 'False'
  options:
  - 'True'
  - 'False'
  option_labels:
  - 'Yes'
  - 'No'
  hide: ${ 'none' if csi else 'part' }
- id: cancel
  label: Cancel collisions
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'part' if cancel else 'none' }
inputs:
- label: rx
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }
outputs:
- id: pdus
  domain: message
  optional: true
- id: stats
  domain: message
  optional: true
- id: vectors
  domain: message
  optional: true
- id: symbols
  domain: message
  optional: true
asserts:
- ${ (1 <= antennas <= 16) or not 'Antennas must be from 1 to 16' }
- ${ (1 <= iterations <= 64) or not 'Iterations must be from 1 to 64' }
- ${ (llr_max >= 0) or not 'LLR max must be 0 or more' }
- ${ (0 <= threads <= 256) or not 'Threads must be from 1 to 256, or 0 for all cores' }
- ${ (detector != 'own' or callable(function)) or not 'Function must be a function, such as mine.detect from a Python Module block' }
- ${ (frame_budget is None or frame_budget >= 0) or not 'Frame budget must be None (automatic), 0 (no bound) or more seconds' }
- ${ (1 <= ep_iterations <= 64) or not 'EP iterations must be from 1 to 64' }
- ${ (1 <= sweeps <= 1000) or not 'LDPC sweeps must be from 1 to 1000' }
- ${ (max_nodes >= 0) or not 'Node budget must be 0 (none) or more' }
- ${ (1 <= oversampling <= 100) or not 'Oversampling must be from 1 to 100' }
templates:
  imports: from gnuradio import turbomimo
  make: |-
    turbomimo.ofdm_receiver(
        ${fmt}, ${ofdm}, ${antennas}, ${iterations}, ${llr_max}, ${live},
        sample_rate=${sample_rate},
        log_map=${log_map}, fixed_point=${fixed_point} and not ${log_map},
        sweeps=${sweeps}, ep_iterations=${ep_iterations}, drop_failed=${drop_failed},
        oversampling=${oversampling}, detector=${function if detector == 'own' else repr(str(detector))},
        frame_budget=${frame_budget}, threads=${threads}, shortcuts=${shortcuts},
        max_nodes=${max_nodes}, qr='${qr}', list_size=${list_size}, llr_scale=${llr_scale},
        clipped_scale=${clipped_scale}, adaptive=${adaptive}, repairs=${repairs},
        csi=${csi}, cancel=${cancel}, search=${search})
  callbacks:
  - turbomimo.adjust(self.${id}.set_iterations, ${iterations})
  - turbomimo.adjust(self.${id}.set_llr_max, ${llr_max})
documentation: |
  Receives the packets of an OFDM Link Transmitter that has the same Format(s) and OFDM format.
  Each PDU holds the bytes that were sent, with crc_ok, sequence, snr_db, cfo_hz, iterations and
  channel_estimate. Packets in another format are counted on stats as format_mismatches.

  A packet that fails is kept, and decoded again together with any repeat that fails too (HARQ).
  It is delivered once, and copies says how many it took.

  Set Drop failed packets in front of a Socket PDU or a file, and Live source for a radio. Sample
  rate only scales the hertz and Mb/s that PDUs report. The other parameters are the Wi-Fi
  Receiver's.

  With Repair faults off, packets are read as they came: no interference, I/Q image, skew between
  chains or motion is looked for.

  Seek the carrier finds the link anywhere in the band that Oversampling gives. Automatic does so
  unless the source is live and the link's Sample rate is above 5 MS/s.

  With Cancel collisions, a packet that has checked is subtracted from the samples, and the
  packets that it hid come too, marked as recovered (successive interference cancellation).
file_format: 1
