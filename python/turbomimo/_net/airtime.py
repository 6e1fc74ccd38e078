# SPDX-License-Identifier: GPL-3.0-or-later
"""What a format's packets cost, and how large they should be."""

import math
from dataclasses import dataclass
from functools import cached_property

PACKET_SAMPLES = 24_000
"""Of a full packet's data: the default preamble and gap then take 7%, and 5 MS/s takes 5 ms."""
_MOST_BYTES = 16_384  # more gain little air time, and an error loses more
_LEAST_BYTES = 1500  # of which the header takes 3%
_PHY_BYTES = 6  # the length and CRC that ofdm_transmitter adds
_PHY_LIMIT = 65_000  # its 65,535, less room for a longer bitmap when a piece is sent again


@dataclass(frozen=True)
class Mode:
    """A frame format on a link's tones."""

    streams: int
    frame_bits: int
    frame_vectors: int
    tones: int
    symbol_samples: int
    fixed_samples: int
    """Preamble, training and the gap."""

    def samples(self, length: int) -> int:
        """The air time of a packet of this many bytes."""
        vectors = math.ceil(8 * (length + _PHY_BYTES) / self.frame_bits) * self.frame_vectors
        return self.fixed_samples + math.ceil(vectors / self.tones) * self.symbol_samples

    @cached_property
    def full_bytes(self) -> int:
        return self._length(1)

    @cached_property
    def short_bytes(self) -> int:
        """For a format that may well fail."""
        return self._length(1 / 3)

    @cached_property
    def full_samples(self) -> int:
        return self.samples(self.full_bytes)

    @property
    def bits_per_vector(self) -> float:
        return self.frame_bits / self.frame_vectors

    def _length(self, share: float) -> int:
        """Of a packet that fills its last frame."""
        bits = PACKET_SAMPLES / self.symbol_samples * self.tones * self.bits_per_vector
        bits = share * min(max(bits, 8 * _LEAST_BYTES), 8 * _MOST_BYTES)
        frames = math.ceil(bits / self.frame_bits)
        return min(frames * self.frame_bits // 8 - _PHY_BYTES, _PHY_LIMIT)
