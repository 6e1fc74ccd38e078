# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_soapy_source
label: Soapy Radio Source
category: '[Turbo MIMO]'
flags:
- python
- throttle
parameters:
- id: device
  label: Device
  dtype: string
  default: practice
- id: channels
  label: Channels
  dtype: int
  default: '2'
- id: sample_rate
  label: Sample rate
  dtype: real
  default: samp_rate
- id: frequency
  label: Frequency (Hz)
  dtype: real
  default: 2.45e9
- id: gain
  label: Gain (dB)
  dtype: real
  default: '30'
- id: antenna
  label: Antenna port
  dtype: string
  default: ''
  hide: ${ 'none' if antenna else 'part' }
- id: stream_args
  label: Stream arguments
  dtype: string
  default: ''
  hide: ${ 'none' if stream_args else 'part' }
outputs:
- label: rx
  domain: stream
  dtype: complex
  multiplicity: ${ channels }
asserts:
- ${ (1 <= channels <= 64) or not 'Channels must be from 1 to 64' }
- ${ (sample_rate > 0 and frequency > 0) or not 'Sample rate and frequency must be above 0' }
templates:
  imports: from gnuradio import turbomimo
  make: |-
    turbomimo.soapy_source(
        ${device}, ${channels}, ${sample_rate}, ${frequency}, ${gain}, ${antenna}, ${stream_args})
  callbacks:
  - turbomimo.adjust(self.${id}.set_frequency, ${frequency})
  - turbomimo.adjust(self.${id}.set_gain, ${gain})
documentation: |
  Receives from a Soapy radio, with every channel tuned alike. Device is the driver's name and
  any arguments, such as lime, bladerf, plutosdr, hackrf or, with no hardware, practice.

  It sets the analogue filter and a LimeSDR's port, and reads the settings back. Unlike Soapy
  Custom Source, it leaves the radio's I/Q and DC corrections alone.

  Frequency and Gain can follow sliders.
file_format: 1
