# SPDX-License-Identifier: GPL-3.0-or-later
id: turbomimo_link_node
label: Link Node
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
- id: sample_rate
  label: Sample rate
  dtype: real
  default: '0'
- id: link
  label: Link number
  dtype: int
  default: '0'
  hide: ${ 'part' if link == 0 else 'none' }
- id: gap
  label: Gap (samples)
  dtype: int
  default: '1024'
  hide: part
- id: queue_bytes
  label: Queue (bytes)
  dtype: int
  default: 2**25
  hide: part
inputs:
- id: send
  domain: message
  optional: true
- id: from_air
  domain: message
outputs:
- id: to_air
  domain: message
- id: received
  domain: message
  optional: true
- id: stats
  domain: message
  optional: true
asserts:
- ${ (sample_rate == 0 or 1 <= sample_rate < 1e12) or not 'Sample rate must be 1 or more, or 0 if it is
  not known' }
- ${ (0 <= link <= 65535) or not 'Link number must be from 0 to 65535' }
- ${ (gap >= 0) or not 'Gap must be 0 or more' }
- ${ (queue_bytes >= 1024) or not 'Queue must be 1024 bytes or more' }
templates:
  imports: from gnuradio import turbomimo
  make: |-
    turbomimo.link_node(
        ${fmt}, ${ofdm}, (${sample_rate}) or None,
        link=${link}, gap=${gap}, queue_bytes=${queue_bytes})
documentation: |
  One end of a two-way link. PDUs of 0 to 65,535 bytes on send come out of the other end's
  received, once and in order. The node repeats what is lost, and chooses the format.

  Connect to_air to an OFDM Link Transmitter, and an OFDM Link Receiver's pdus to from_air, with
  its failed packets. Connect stats to a Link Status.

  Format(s), OFDM format and Gap are the transmitter's. Format(s) runs from the most robust to
  the fastest; a Link Formats block gives a good list. With the air's Sample rate, packets go out
  no faster than they can be sent, which keeps the delay low; 0 means that it is not known.

  Nodes pair only with those of the same Link number. What does not fit in the Queue is refused
  and counted. The link is neither encrypted nor authenticated.
file_format: 1
