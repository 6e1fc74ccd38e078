# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_ofdm_transmitter
label: OFDM Link Transmitter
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
- id: format_index
  label: Format index
  dtype: int
  default: '0'
  hide: ${ 'none' if isinstance(fmt, (list, tuple)) else 'part' }
- id: repeats
  label: Repeats
  dtype: int
  default: '0'
  hide: ${ 'none' if repeats else 'part' }
- id: source
  label: Input
  dtype: enum
  default: pdus
  options: [pdus, stream]
  option_labels: [PDUs, Tagged byte stream]
  hide: part
- id: length_tag
  label: Length tag
  dtype: string
  default: packet_len
  hide: ${ 'none' if source == 'stream' else 'all' }
- id: level
  label: Level (RMS)
  dtype: real
  default: '0.15'
  hide: part
- id: gap
  label: Gap (samples)
  dtype: int
  default: '1024'
  hide: part
- id: oversampling
  label: Oversampling
  dtype: real
  default: '1'
  hide: ${ 'part' if oversampling == 1 else 'none' }
- id: continuous
  label: Output
  dtype: enum
  default: None
  options:
  - None
  - 'False'
  - 'True'
  option_labels:
  - To suit the radio
  - Tagged bursts
  - Unbroken stream
  hide: part
inputs:
- label: bytes
  domain: stream
  dtype: byte
  hide: ${ source != 'stream' }
- id: pdus
  domain: message
  optional: ${ source == 'stream' }
outputs:
- label: tx
  domain: stream
  dtype: complex
  multiplicity: ${ max(getattr(f, 'streams', 1) for f in (fmt if isinstance(fmt, (list, tuple)) else [fmt]))
    }
asserts:
- ${ (0 <= format_index < (len(fmt) if isinstance(fmt, (list, tuple)) else 1)) or not 'Format index must
  count from 0 within the list of formats' }
- ${ (0 <= repeats <= 3) or not 'Repeats must be from 0 to 3' }
- ${ (0 < level <= 1) or not 'Level must be above 0 and at most 1' }
- ${ (gap >= 0) or not 'Gap must be 0 or more' }
- ${ (1 <= oversampling <= 100) or not 'Oversampling must be from 1 to 100' }
- ${ (source != 'stream' or len(length_tag) > 0) or not 'A tagged byte stream needs a Length tag' }
templates:
  imports: from gnuradio import turbomimo
  make: |-
    turbomimo.ofdm_transmitter(
        ${fmt}, ${ofdm}, ${format_index}, ${level}, ${gap},
    % if source == 'stream':
        length_tag=${length_tag},
    % endif
        continuous=${continuous}, oversampling=${oversampling}, repeats=${repeats})
  callbacks:
  - turbomimo.adjust(self.${id}.set_format_index, ${format_index})
  - turbomimo.adjust(self.${id}.set_repeats, ${repeats})
documentation: |
  Sends each PDU of 1 to 65,535 bytes at once, as one burst with a preamble, a header and a CRC.
  There is an output for each stream.

  Format(s) is a Frame Format, or a list such as [slow, fast]. Format index chooses from the
  list, and can follow a slider; a PDU's format_index overrides it. OFDM format is the ID of an
  OFDM Format block, or None for 64 tones and a prefix of 16. The receiver needs the same.

  Repeats follows each packet with up to three more copies, each through another interleaver, and
  can follow a slider. The receiver decodes together those that fail alone (HARQ), and delivers
  the packet once. To send copies only when they are needed, give each PDU a sequence and a copy
  from 0 to 3.

  Up to 65,536 PDUs wait their turn, and more are dropped. For a file, set Input to a tagged byte
  stream, which holds its source back, and put a Stream to Tagged Stream before it.

  Radios are connected as to the Wi-Fi Transmitter.
file_format: 1
