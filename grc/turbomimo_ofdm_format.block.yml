# SPDX-License-Identifier: GPL-3.0-or-later
id: variable_turbomimo_ofdm_format
label: OFDM Format
category: '[Turbo MIMO]'
flags:
- show_id
- python
parameters:
- id: fft_size
  label: FFT size
  dtype: int
  default: '64'
  hide: none
- id: cp
  label: Cyclic prefix
  dtype: int
  default: '16'
- id: data_tones
  label: Data tones
  dtype: raw
  default: None
  hide: ${ 'part' if data_tones is None else 'none' }
- id: pilot_tones
  label: Pilot tones
  dtype: raw
  default: None
  hide: ${ 'part' if pilot_tones is None else 'none' }
- id: pilots
  label: Pilot values
  dtype: raw
  default: None
  hide: ${ 'part' if pilots is None else 'none' }
- id: training
  label: Training values
  dtype: raw
  default: None
  hide: ${ 'part' if training is None else 'none' }
- id: training_repeats
  label: Training repeats
  dtype: int
  default: '2'
  hide: part
value: ${ turbomimo.ofdm_format(fft_size, cp, data_tones, pilot_tones, pilots=pilots, training=training,
  training_repeats=training_repeats) }
templates:
  imports: |-
    <%
    try:
        from gnuradio.turbomimo._companion import review_tones
        review_tones(fft_size._param.parent_block)
    except ImportError:
        pass  # Companion reports the missing module itself
    %>from gnuradio import turbomimo
  var_make: |-
    self.${id} = ${id} = turbomimo.ofdm_format(
        ${fft_size}, ${cp}, ${data_tones}, ${pilot_tones},
        pilots=${pilots}, training=${training}, training_repeats=${training_repeats})
  callbacks:
  - 'turbomimo._companion.warn_fixed(self.${id}, lambda: (${fft_size}, ${cp}, ${data_tones}, ${pilot_tones},
    ${pilots}, ${training}, ${training_repeats}))'
documentation: |
  The tones of your own link. Enter this block's ID as the OFDM format of the OFDM Link blocks.

  FFT size is 16 to 4096, and the prefix 0 or more samples. Tones are numbered from minus half the
  FFT size. None gives a default that fits the rest: seven eighths of the band, with an empty
  centre. Pilot and training values have magnitude 1, and go from the lowest tone up.

  It is fixed while the flowgraph runs, so from a slider or a chooser it takes the first value,
  with a warning.
file_format: 1
