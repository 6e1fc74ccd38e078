# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_wifi_transmitter
label: Wi-Fi Transmitter
category: '[Turbo MIMO]'
flags:
- python
parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: '2'
- id: rate_mbps
  label: Format
  dtype: enum
  default: '0'
  options:
  - '0'
  - '6'
  - '9'
  - '12'
  - '18'
  - '24'
  - '36'
  - '48'
  - '54'
  option_labels:
  - 802.11n or ac
  - 802.11a/g, 6 Mb/s
  - 802.11a/g, 9 Mb/s
  - 802.11a/g, 12 Mb/s
  - 802.11a/g, 18 Mb/s
  - 802.11a/g, 24 Mb/s
  - 802.11a/g, 36 Mb/s
  - 802.11a/g, 48 Mb/s
  - 802.11a/g, 54 Mb/s
- id: width
  label: Width (MHz, MS/s)
  dtype: int
  default: '20'
  options: ['20', '40', '80']
  hide: ${ 'part' if width == 20 else 'none' }
- id: vht
  label: 802.11ac
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'all' if rate_mbps != '0' else 'none' if vht else 'part' }
- id: streams
  label: Streams
  dtype: int
  default: '1'
  hide: ${ 'none' if rate_mbps == '0' and vht else 'all' }
- id: mcs
  label: MCS
  dtype: int
  default: '11'
  hide: ${ 'none' if rate_mbps == '0' else 'all' }
- id: ldpc
  label: LDPC
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'all' if rate_mbps != '0' else 'none' if ldpc else 'part' }
- id: stbc
  label: STBC
  dtype: int
  default: '0'
  hide: ${ 'all' if rate_mbps != '0' else 'none' if stbc else 'part' }
- id: short_gi
  label: Short guard interval
  dtype: bool
  default: 'False'
  options:
  - 'True'
  - 'False'
  option_labels:
  - 'Yes'
  - 'No'
  hide: ${ 'none' if rate_mbps == '0' else 'all' }
- id: append_fcs
  label: Append FCS
  dtype: bool
  default: 'True'
  options:
  - 'True'
  - 'False'
  option_labels:
  - 'Yes'
  - 'No'
  hide: part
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
  multiplicity: ${ antennas }
asserts:
- ${ (1 <= antennas <= 4) or not 'Antennas must be from 1 to 4' }
- ${ (width in (20, 40, 80)) or not 'Width must be 20, 40 or 80' }
- >-
  ${ (rate_mbps != '0' or vht or 0 <= mcs < 8 * antennas or (mcs, width) == (32, 40))
  or not 'MCS must be below 8 times the antennas: each stream needs one' }
- ${ (rate_mbps != '0' or vht or width < 80) or not 'A width of 80 needs 802.11ac' }
- ${ (rate_mbps != '0' or not vht or 0 <= mcs <= 9) or not 'An 802.11ac MCS must be from 0 to 9' }
- >-
  ${ (rate_mbps != '0' or not vht or (stbc in (0, 1) and 1 <= streams * (1 + stbc) <= antennas))
  or not 'Each stream needs an antenna, or two with an STBC of 1' }
- >-
  ${ (rate_mbps != '0' or vht or stbc == 0 or 0 < stbc <= min(mcs // 8 + 1, antennas - mcs // 8 - 1))
  or not 'STBC adds up to one antenna for each stream, and there must be that many' }
- ${ (0 < level <= 1) or not 'Level must be above 0 and at most 1' }
- ${ (gap >= 0) or not 'Gap must be 0 or more' }
- ${ (1 <= oversampling <= 100) or not 'Oversampling must be from 1 to 100' }
- ${ (source != 'stream' or len(length_tag) > 0) or not 'A tagged byte stream needs a Length tag' }
templates:
  imports: from gnuradio import turbomimo
  make: |-
    turbomimo.wifi_transmitter(
        ${antennas}, ${mcs}, ${rate_mbps}, ${short_gi}, ${append_fcs}, ${level}, ${gap},
    % if source == 'stream':
        length_tag=${length_tag},
    % endif
        continuous=${continuous}, oversampling=${oversampling},
    % if rate_mbps == '0':
        ldpc=${ldpc}, stbc=${stbc}, vht=${vht}, streams=${streams} if ${vht} else None,
    % endif
        width=${width})
  callbacks:
  - turbomimo.adjust(self.${id}.set_mcs, ${mcs})
documentation: |
  Sends each PDU as one burst at Width MS/s, tagged with tx_sob, tx_eob and packet_len. A PDU's
  metadata may set mcs, rate_mbps, short_gi, ldpc, stbc, vht, streams, or a smaller width and its
  subchannel, for that packet; or mpdu_lengths for an A-MPDU. STBC is the number of antennas that
  space-time coding adds; in 802.11ac, 1 doubles them.
  MCS can follow a slider. A PDU with crc_included, as from gr-ieee802-11's MAC, gets no second FCS.

  Up to 65,536 PDUs wait their turn, and more are dropped. For a file, set Input to a tagged byte
  stream, which holds its source back, and put a Stream to Tagged Stream before it.

  A Soapy sink gets an unbroken stream instead, with zeros between packets, since its drivers
  send only whole buffers. Give it no length tag. Give a USRP sink the length tag "packet_len",
  and time its bursts with a snippet: self.tx.follow_clock(self.radio).

  Oversampling is the radio's sample rate over the signal's: 25e6 / 20e6 on an N310.
file_format: 1
