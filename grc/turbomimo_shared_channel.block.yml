# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_shared_channel
label: Shared Radio Channel
category: '[Turbo MIMO]'
flags:
- python
parameters:
- id: tx_antennas
  label: TX antennas of each
  dtype: int_vector
  default: '[1, 1]'
- id: rx_antennas
  label: RX antennas
  dtype: int
  default: '2'
  hide: part
- id: sample_rate
  label: Sample rate
  dtype: real
  default: '20e6'
- id: snr_db
  label: SNR (dB)
  dtype: raw
  default: '25'
- id: delay
  label: Delay (samples)
  dtype: raw
  default: '0'
- id: gain_db
  label: Gain (dB)
  dtype: raw
  default: '0'
- id: cfo_hz
  label: Carrier offset (Hz)
  dtype: raw
  default: '0'
  hide: ${ 'none' if cfo_hz else 'part' }
- id: clock_ppm
  label: Clock offset (ppm)
  dtype: raw
  default: '0'
  hide: ${ 'none' if clock_ppm else 'part' }
- id: delay_spread
  label: Delay spread (s)
  category: Multipath
  dtype: raw
  default: '30e-9'
- id: channel
  label: Model or file
  category: Multipath
  dtype: raw
  default: 'None'
  hide: ${ 'part' if channel is None else 'none' }
- id: taps
  label: Taps
  category: Multipath
  dtype: raw
  default: 'None'
  hide: ${ 'part' if taps is None else 'none' }
- id: doppler_hz
  label: Doppler (Hz)
  category: Multipath
  dtype: raw
  default: '0'
  hide: ${ 'none' if doppler_hz else 'part' }
- id: redraw_tag
  label: New multipath at tag
  category: Multipath
  dtype: string
  default: ''
  hide: part
- id: level
  label: Level (RMS sent)
  category: Transmitters
  dtype: raw
  default: '0.15'
  hide: part
- id: evm_db
  label: Transmit EVM (dB)
  category: Transmitters
  dtype: raw
  default: 'None'
  hide: ${ 'part' if evm_db is None else 'none' }
- id: backoff_db
  label: Back-off (dB)
  category: Transmitters
  dtype: raw
  default: 'None'
  hide: ${ 'part' if backoff_db is None else 'none' }
- id: others
  label: Other settings
  dtype: raw
  default: '{}'
  hide: ${ 'none' if others else 'part' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
inputs:
- label: tx
  domain: stream
  dtype: complex
  multiplicity: ${ sum(tx_antennas) }
outputs:
- label: rx
  domain: stream
  dtype: complex
  multiplicity: ${ rx_antennas }
asserts:
- ${ (1 <= len(tx_antennas) <= 16) or not 'There must be 1 to 16 senders' }
- ${ all(1 <= count <= 64 for count in (*tx_antennas, rx_antennas)) or not 'Antennas must be from 1 to 64' }
- ${ (sample_rate > 0) or not 'Sample rate must be positive' }
- ${ {len(value) for value in (delay, gain_db, cfo_hz, clock_ppm, delay_spread, doppler_hz, level, evm_db, backoff_db, channel, taps) if isinstance(value, (list, tuple))} <= {len(tx_antennas)} or not 'A list needs an entry for each sender' }
templates:
  imports: from gnuradio import turbomimo
  make: |-
    turbomimo.shared_channel(
        ${tx_antennas}, ${rx_antennas}, redraw_tag=${redraw_tag}, seed=${seed},
        sample_rate=${sample_rate},
        snr_db=${snr_db},
        delay=${delay},
        gain_db=${gain_db},
        cfo_hz=${cfo_hz},
        clock_ppm=${clock_ppm},
        delay_spread=${delay_spread},
        channel=${channel},
        taps=${taps},
        doppler_hz=${doppler_hz},
        level=${level},
        evm_db=${evm_db},
        backoff_db=${backoff_db},
        **${others})
  callbacks:
  - turbomimo.adjust(self.${id}.set_sample_rate, ${sample_rate})
  - turbomimo.adjust(self.${id}.set_snr_db, ${snr_db})
  - turbomimo.adjust(self.${id}.set_delay, ${delay})
  - turbomimo.adjust(self.${id}.set_gain_db, ${gain_db})
  - turbomimo.adjust(self.${id}.set_cfo_hz, ${cfo_hz})
  - turbomimo.adjust(self.${id}.set_clock_ppm, ${clock_ppm})
  - turbomimo.adjust(self.${id}.set_delay_spread, ${delay_spread})
  - turbomimo.adjust(self.${id}.set_channel, ${channel})
  - turbomimo.adjust(self.${id}.set_taps, ${taps})
  - turbomimo.adjust(self.${id}.set_doppler_hz, ${doppler_hz})
  - turbomimo.adjust(self.${id}.set_level, ${level})
  - turbomimo.adjust(self.${id}.set_evm_db, ${evm_db})
  - turbomimo.adjust(self.${id}.set_backoff_db, ${backoff_db})
documentation: |
  An air that several senders share. Connect the first sender's antennas, then the second's, and so
  on. Each output is what one receive antenna hears of them all, with noise.

  Delay, gain, the offsets and the settings under Multipath and Transmitters take one value for all
  senders, or a list with one for each, such as [0, delay]. Each can follow a slider. Every sender
  has its own draw of multipath. SNR is that of the first sender at a gain of 0 dB.

  A transmitter that has no burst ready is silent. Bursts that come within 20 ms of each other on a
  quiet air start together, and then each is its sender's Delay late. So one Message Strobe for all
  transmitters gives collisions.

  Model or file is a name such as 'tgn-c', or a file of measured channels, in place of the delay
  spread. Other settings is a dictionary with those of MIMO Radio Channel's interference and
  receiver faults, such as {'tone_db': 0}; these do not follow sliders.
file_format: 1
