# SPDX-License-Identifier: GPL-3.0-or-later
id: variable_turbomimo_frame_format
label: Frame Format
category: '[Turbo MIMO]'
flags:
- show_id
- python
parameters:
- id: id
  label: ID
  dtype: id
  default: fmt
- id: streams
  label: Streams
  dtype: int
  default: '4'
- id: points
  label: Constellation
  dtype: raw
  default: turbomimo.qam(16)
- id: symbol_map
  label: Symbol map
  dtype: enum
  default: ignore
  options:
  - ignore
  - follow
  option_labels:
  - Ignore (as Constellation Encoder)
  - Follow (as Constellation Modulator)
  hide: ${ 'none' if symbol_map == 'follow' else 'part' }
- id: code
  label: Code
  dtype: enum
  default: convolutional
  options:
  - convolutional
  - ldpc
  - file
  - own
  - none
  option_labels:
  - Convolutional
  - LDPC
  - LDPC, from a file
  - Your own
  - No code
  hide: part
- id: ldpc
  label: LDPC code
  dtype: raw
  default: turbomimo.ldpc_code.wifi(648, '1/2')
  hide: ${ 'none' if code == 'ldpc' else 'all' }
- id: matrix
  label: Matrix file
  dtype: file_open
  default: ''
  hide: ${ 'none' if code == 'file' else 'all' }
- id: info_columns
  label: Information
  dtype: raw
  default: None
  options:
  - None
  - "'last'"
  option_labels:
  - First
  - Last (gr-fec)
  hide: ${ 'none' if code == 'file' else 'all' }
- id: lifting
  label: Lifting size
  dtype: raw
  default: None
  hide: ${ 'all' if code != 'file' else 'none' if lifting else 'part' }
- id: own
  label: Your code
  dtype: raw
  default: None
  hide: ${ 'none' if code == 'own' else 'all' }
- id: generators
  label: Generators
  dtype: raw
  default: (0o133, 0o171)
  hide: ${ 'part' if code == 'convolutional' else 'all' }  # the canvas would show them in decimal
- id: feedback
  label: Feedback
  dtype: raw
  default: None
  hide: ${ 'part' if code == 'convolutional' else 'all' }
- id: vectors
  label: Vectors
  dtype: int
  default: '64'
- id: interleaver
  label: Interleaver
  dtype: raw
  default: '0'
  hide: part
- id: puncture
  label: Puncture
  dtype: raw
  default: None
  hide: ${ 'part' if code == 'convolutional' else 'all' }
- id: crc
  label: CRC
  dtype: bool
  default: 'True'
  options:
  - 'True'
  - 'False'
  option_labels:
  - 'Yes'
  - 'No'
- id: tail_biting
  label: Tail-biting
  dtype: bool
  default: 'False'
  options:
  - 'True'
  - 'False'
  option_labels:
  - 'Yes'
  - 'No'
  hide: ${ 'all' if code != 'convolutional' else 'none' if tail_biting else 'part' }
- id: terminated
  label: Terminated
  dtype: bool
  default: 'True'
  options:
  - 'True'
  - 'False'
  option_labels:
  - 'Yes'
  - 'No'
  hide: ${ 'part' if code == 'convolutional' and not tail_biting else 'all' }
- id: info_bits
  label: Information bits
  dtype: raw
  default: None
  hide: ${ 'none' if info_bits else 'part' }
value: ${ turbomimo.frame_format(streams,
  turbomimo.mapped_points(points) if symbol_map == 'follow' else points,
  ldpc if code == 'ldpc' else own if code == 'own'
  else turbomimo.ldpc_code.from_file(matrix, info_columns, lifting=lifting or None) if code == 'file'
  else turbomimo.uncoded() if code == 'none'
  else turbomimo.conv_code(generators, feedback=feedback, tail_biting=tail_biting),
  vectors, interleaver, puncture if code == 'convolutional' else None, crc, terminated, info_bits or None) }
asserts:
- ${ (1 <= streams <= 8) or not 'Streams must be from 1 to 8' }
- ${ (1 <= vectors <= 2**20) or not 'Vectors must be from 1 to 1048576' }
- ${ (code != 'own' or own is not None) or not 'Your code must be an object, such as my_module.MyCode()' }
templates:
  # Only a template can reach the block itself, and this one is rendered at each edit.
  imports: |-
    <%
    try:
        from gnuradio.turbomimo._companion import review_format
        review_format(streams._param.parent_block)
    except ImportError:
        pass  # Companion reports the missing module itself
    %>from gnuradio import turbomimo
  var_make: |-
    self.${id} = ${id} = turbomimo.frame_format(
        ${streams}, ${'turbomimo.mapped_points(%s)' % points if symbol_map == 'follow' else points},
    % if code == 'convolutional':
        turbomimo.conv_code(${generators}, feedback=${feedback}, tail_biting=${tail_biting}),
    % elif code == 'file':
        turbomimo.ldpc_code.from_file(${matrix}, ${info_columns}, lifting=${lifting if lifting() else None}),
    % else:
        ${ldpc if code == 'ldpc' else own if code == 'own' else 'turbomimo.uncoded()'},
    % endif
        ${vectors}, ${interleaver}, ${puncture if code == 'convolutional' else None}, ${crc},
        ${terminated if code == 'convolutional' else True}, ${info_bits if info_bits() else None})
  callbacks:
  - 'turbomimo._companion.warn_fixed(self.${id}, lambda: (${streams}, ${points}, ${generators}, ${ldpc},
    ${matrix}, ${info_columns}, ${lifting}, ${feedback}, ${tail_biting},
    ${own}, ${vectors}, ${interleaver}, ${puncture}, ${crc}, ${terminated}, ${info_bits or None}))'
documentation: |
  How information bits become a frame of symbol vectors. The first one is called fmt, which is
  what the other blocks expect; enter another's ID as their Format. fmt.info_bits is the number
  of bits per frame: as many as fit, unless Information bits asks for fewer.

  Constellation: turbomimo.qam(2, 4, 16, 64, 256 or 1024), a list of points indexed by label,
  or a constellation object; or a list of those, one for each stream.
  turbomimo.qam(16, '3gpp') has 3GPP's labels. Symbol map says whether a Constellation Object's
  own is followed, as GNU Radio's Constellation Modulator does; one that is not gets a warning.
  Generators: octal, constraint length 3 to 9, with the bits in the opposite order to gr-fec's.
  A negative one inverts its output: CCSDS's are (0o171, -0o133). Feedback: None, or a polynomial
  that makes the code recursive, such as 0o13 for the generators (0o13, 0o15).
  Interleaver: a seed, a permutation or None.
  Puncture: None, 2/3, 3/4, 5/6 or a pattern such as [1, 1, 1, 0].
  With a CRC, a frame stops iterating as soon as it is right.

  LDPC code: turbomimo.ldpc_code.wifi(648, 1296 or 1944, rate), .matched(k, rate),
  .nr(k, n, rv=0, payload=None) or turbomimo.ldpc_code(H). A frame holds as many whole codewords
  as fit.

  Matrix file: a parity-check matrix as an alist, rows of 0 and 1, or a table of shifts such as
  AFF3CT's .qc. Lifting size is for a table that does not give its own. Information is where the
  information bits are in a codeword: first, last, or a list of columns. gr-fec's encoders put
  them last; with First, their frames pass the checks and give wrong bits. See
  examples/gr_fec_ldpc.grc.

  Your code: an object with k, n, encode(bits) and decode(llrs). Write its class in a Python
  Module block, say my_module, and enter my_module.MyCode(). encode takes (codewords, k) bits to
  (codewords, n). decode takes (codewords, n) LLRs, and returns the extrinsic LLRs (codewords, n)
  and the information bits' LLRs (codewords, k). See examples/own_code.grc.

  A format is fixed while the flowgraph runs, so from a slider or a chooser it takes the first
  value, with a warning.
file_format: 1
