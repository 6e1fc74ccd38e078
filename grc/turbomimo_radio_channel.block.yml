# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_radio_channel
label: MIMO Radio Channel
category: '[Turbo MIMO]'
flags:
- python
parameters:
- id: tx_antennas
  label: TX antennas
  dtype: int
  default: '2'
  hide: part
- id: rx_antennas
  label: RX antennas
  dtype: int
  default: '2'
  hide: part
- id: sample_rate
  label: Sample rate
  dtype: real
  default: '20e6'
- id: level
  label: Level (RMS sent)
  dtype: real
  default: '0.15'
  hide: part
- id: snr_db
  label: SNR (dB)
  dtype: raw
  default: '25'
- id: model
  label: Multipath
  dtype: enum
  default: spread
  options: [spread, tgn-a, tgn-b, tgn-c, tgn-d, tgn-e, tgn-f, taps, file]
  option_labels: [Exponential, TGn A, TGn B, TGn C, TGn D, TGn E, TGn F, Taps, Measured (file)]
  hide: ${ 'part' if model == 'spread' else 'none' }
- id: taps
  label: Taps
  dtype: raw
  default: '[1, 0.3j]'
  hide: ${ 'none' if model == 'taps' else 'all' }
- id: file
  label: File
  dtype: file_open
  default: ''
  hide: ${ 'none' if model == 'file' else 'all' }
- id: delay_spread
  label: Delay spread (s)
  dtype: raw
  default: '30e-9'
  hide: ${ 'none' if model == 'spread' else 'all' }
- id: normalise
  label: Normalise multipath
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: doppler_hz
  label: Doppler (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if doppler_hz else 'part' }
- id: cfo_hz
  label: Carrier offset (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if cfo_hz else 'part' }
- id: clock_ppm
  label: Clock offset (ppm)
  dtype: real
  default: '0'
  hide: ${ 'none' if clock_ppm else 'part' }
- id: tone_db
  label: Tone (dB)
  category: Interference
  dtype: raw
  default: 'None'
  hide: ${ 'part' if tone_db is None else 'none' }
- id: tone_hz
  label: Tone at (Hz)
  category: Interference
  dtype: raw
  default: 'None'
  hide: part
- id: gfsk_db
  label: Bluetooth (dB)
  category: Interference
  dtype: raw
  default: 'None'
  hide: ${ 'part' if gfsk_db is None else 'none' }
- id: gfsk_hz
  label: Bluetooth at (Hz)
  category: Interference
  dtype: raw
  default: 'None'
  hide: part
- id: wideband_db
  label: Wideband (dB)
  category: Interference
  dtype: raw
  default: 'None'
  hide: ${ 'part' if wideband_db is None else 'none' }
- id: interference_start
  label: First on at (s)
  category: Interference
  dtype: real
  default: '0'
  hide: part
- id: interference_length
  label: On for (s)
  category: Interference
  dtype: raw
  default: 'None'
  hide: part
- id: interference_period
  label: On every (s)
  category: Interference
  dtype: raw
  default: 'None'
  hide: part
- id: evm_db
  label: Transmit EVM (dB)
  category: Transmitter
  dtype: raw
  default: 'None'
  hide: ${ 'part' if evm_db is None else 'none' }
- id: backoff_db
  label: Back-off (dB)
  category: Transmitter
  dtype: raw
  default: 'None'
  hide: ${ 'part' if backoff_db is None else 'none' }
- id: chain_offset_hz
  label: Chain offset (Hz)
  category: Receiver
  dtype: real
  default: '0'
  hide: ${ 'none' if chain_offset_hz else 'part' }
- id: linewidth_hz
  label: Linewidth (Hz)
  category: Receiver
  dtype: real
  default: '0'
  hide: ${ 'none' if linewidth_hz else 'part' }
- id: image_db
  label: I/Q image (dB)
  category: Receiver
  dtype: raw
  default: 'None'
  hide: ${ 'part' if image_db is None else 'none' }
- id: skew
  label: Skew (samples)
  category: Receiver
  dtype: int
  default: '0'
  hide: ${ 'none' if skew else 'part' }
- id: redraw_tag
  label: New multipath at tag
  dtype: string
  default: ''
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
inputs:
- label: tx
  domain: stream
  dtype: complex
  multiplicity: ${ tx_antennas }
outputs:
- label: rx
  domain: stream
  dtype: complex
  multiplicity: ${ rx_antennas }
asserts:
- ${ (1 <= tx_antennas <= 64 and 1 <= rx_antennas <= 64) or not 'Antennas must be from 1 to 64' }
- ${ (sample_rate > 0) or not 'Sample rate must be positive' }
- ${ (0 <= doppler_hz <= sample_rate / 100) or not 'Doppler must be from 0 to a hundredth of the sample rate' }
- ${ (model != 'file' or len(file) > 0) or not 'Choose a .npz, .npy or .mat file' }
- ${ (model not in ('taps', 'file') or doppler_hz == 0) or not 'Doppler needs exponential or TGn multipath' }
- ${ (abs(clock_ppm) <= 1000) or not 'Clock offset must be within 1000 ppm' }
- ${ (0 <= skew <= 65536) or not 'Skew must be from 0 to 65536' }
templates:
  imports: from gnuradio import turbomimo
  make: |-
    turbomimo.radio_channel(
        ${tx_antennas}, ${rx_antennas}, redraw_tag=${redraw_tag}, seed=${seed},
        taps=${taps if model == 'taps' else None},
        channel=${file if model == 'file' else repr(str(model)) if model.startswith('tgn') else None},
        sample_rate=${sample_rate},
        level=${level},
        snr_db=${snr_db},
        delay_spread=${delay_spread},
        normalise=${normalise},
        doppler_hz=${doppler_hz},
        cfo_hz=${cfo_hz},
        clock_ppm=${clock_ppm},
        tone_db=${tone_db},
        tone_hz=${tone_hz},
        gfsk_db=${gfsk_db},
        gfsk_hz=${gfsk_hz},
        wideband_db=${wideband_db},
        interference_start=${interference_start},
        interference_length=${interference_length},
        interference_period=${interference_period},
        chain_offset_hz=${chain_offset_hz},
        linewidth_hz=${linewidth_hz},
        image_db=${image_db},
        skew=${skew},
        evm_db=${evm_db},
        backoff_db=${backoff_db})
  callbacks:
  - turbomimo.adjust(self.${id}.set_taps, ${taps if model == 'taps' else None})
  - turbomimo.adjust(self.${id}.set_channel, ${file if model == 'file' else repr(str(model)) if model.startswith('tgn') else None})
  - turbomimo.adjust(self.${id}.set_sample_rate, ${sample_rate})
  - turbomimo.adjust(self.${id}.set_level, ${level})
  - turbomimo.adjust(self.${id}.set_snr_db, ${snr_db})
  - turbomimo.adjust(self.${id}.set_delay_spread, ${delay_spread})
  - turbomimo.adjust(self.${id}.set_normalise, ${normalise})
  - turbomimo.adjust(self.${id}.set_doppler_hz, ${doppler_hz})
  - turbomimo.adjust(self.${id}.set_cfo_hz, ${cfo_hz})
  - turbomimo.adjust(self.${id}.set_clock_ppm, ${clock_ppm})
  - turbomimo.adjust(self.${id}.set_tone_db, ${tone_db})
  - turbomimo.adjust(self.${id}.set_tone_hz, ${tone_hz})
  - turbomimo.adjust(self.${id}.set_gfsk_db, ${gfsk_db})
  - turbomimo.adjust(self.${id}.set_gfsk_hz, ${gfsk_hz})
  - turbomimo.adjust(self.${id}.set_wideband_db, ${wideband_db})
  - turbomimo.adjust(self.${id}.set_interference_start, ${interference_start})
  - turbomimo.adjust(self.${id}.set_interference_length, ${interference_length})
  - turbomimo.adjust(self.${id}.set_interference_period, ${interference_period})
  - turbomimo.adjust(self.${id}.set_chain_offset_hz, ${chain_offset_hz})
  - turbomimo.adjust(self.${id}.set_linewidth_hz, ${linewidth_hz})
  - turbomimo.adjust(self.${id}.set_image_db, ${image_db})
  - turbomimo.adjust(self.${id}.set_skew, ${skew})
  - turbomimo.adjust(self.${id}.set_evm_db, ${evm_db})
  - turbomimo.adjust(self.${id}.set_backoff_db, ${backoff_db})
documentation: |
  The air and the radios, between a transmitter's sample streams and a receiver's: Rayleigh
  multipath that moves, offsets, noise, interferers, and the faults of cheap receive chains.
  Every setting can follow a slider.

  Levels in dB are relative to the wanted signal at one antenna, and None turns one off. Level
  tells the block how strong that is: the RMS of each input while it sends.

  Delay spread is the time constant of an exponential profile. 0 is flat fading, and None is a
  cable from each input to the output of the same number. With "New multipath at tag" set to
  tx_sob, each burst gets a channel of its own.

  Multipath may instead be a TGn model; your own Taps, a sample apart, of shape (taps, rx, tx) or
  (taps,) for each cable; or a file of measured channels, such as a CSI Sink's. That gives one of
  its packets, by Seed, and another at each tag. Sample rate must then be the true one.

  Transmit EVM is each transmit chain's own noise, relative to Level, which passes through the
  multipath with the signal. Its amplifier saturates Back-off above Level, by Rapp's model.

  Chain offset is each receive chain's carrier offset from the one before. Linewidth gives each an
  oscillator of its own, and Skew delays every second one.
file_format: 1
