# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_recording_source
label: Recording Source
category: '[Turbo MIMO]'
flags:
- python
parameters:
- id: file
  label: File
  dtype: file_open
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
- id: offset
  label: Offset (Hz)
  dtype: real
  default: '0'
- id: output_rate
  label: Output rate
  dtype: real
  default: 20e6
- id: repeat
  label: Repeat
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: rate
  label: File's rate
  dtype: real
  default: '0'
  hide: ${ 'none' if rate else 'part' }
- id: format
  label: Sample format
  dtype: enum
  default: auto
  options: [auto, cf32, cf64, ci32, ci16, ci8, cu8]
  option_labels: [From the file, cf32 (fc32), cf64 (fc64), ci32, ci16 (sc16), ci8 (sc8), cu8]
  hide: part
- id: channels
  label: File's channels
  dtype: int
  default: '0'
  hide: ${ 'none' if channels else 'part' }
- id: captures
  label: Array holds
  dtype: enum
  default: antennas
  options: [antennas, columns, rows]
  option_labels: [Antennas, Captures in columns, Captures in rows]
  hide: part
- id: swap_iq
  label: Swap I and Q
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
outputs:
- label: rx
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }
asserts:
- ${ (1 <= antennas <= 64) or not 'Antennas must be from 1 to 64' }
- ${ (output_rate >= 0) or not 'Output rate must be 0 (unchanged) or more' }
- ${ (rate >= 0) or not 'The rate of the file must be 0 (as it says) or more' }
- ${ (channels >= 0) or not 'The channels of the file must be 0 (as it says) or more' }
templates:
  imports: from gnuradio import turbomimo
  make: |-
    turbomimo.recording_source(
        ${file}, ${antennas}, ${output_rate}, ${offset}, ${repeat}, rate=${rate} or None,
        format=${ 'None' if format == 'auto' else repr(str(format)) }, swap_iq=${swap_iq},
        channels=${channels} or None,
        captures=${ 'None' if captures == 'antennas' else repr(str(captures)) })
documentation: |
  Plays SigMF, WAV, GNU Radio metadata, NumPy, MATLAB, CSV, SDRangel and raw recordings, with an
  output for each antenna. A raw file holds its antennas interleaved.

  The channel at Offset from the recording's centre is moved to the centre and resampled to
  Output rate; 0 keeps the recording's rate. `turbomimo decode FILE --json` gives the offset of
  each occupied channel.

  File's rate, Sample format and File's channels are for files that do not say, and take the place
  of what SigMF metadata says. A file with no rate is taken to be at the output's. An array's
  captures are played one after another. The block does not throttle.
file_format: 1
