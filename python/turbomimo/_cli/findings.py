# SPDX-License-Identifier: GPL-3.0-or-later
"""What the packets say was wrong with the air and the radio, and what mends each fault."""

from collections import Counter, deque
from collections.abc import Callable, Set
from typing import Any

import numpy as np

from .._base.streaming import Packet

KEPT = 1000
LEAST_SHARE = 0.1  # fewer packets than this may have seen a fault by chance
LARGE_OFFSET = 1 / 80  # of the bandwidth: at 20 MS/s, more than two 802.11 radios may differ
WORST_EVM_DB = -10  # of a transmitter that still sends 16-QAM
EVM_SCATTER_DB = 3  # how far the front end's figure for the same noise may be above the loop's


def _each(values: Any) -> str:
    return ", ".join(str(round(value)) for value in values)


_WORDING: dict[str, Callable[[Any], tuple[str, str]]] = {
    "interference_db": lambda level: (
        f"Interference at {round(level):+d} dB from the signal",
        "If it stays at another frequency or with no antennas, it is the radio's own spur."
        + (" At this level it may also be the sender's own noise." if level < WORST_EVM_DB else ""),
    ),
    "burst_db": lambda level: (
        f"Interference inside the packet at {round(level):+d} dB",
        "Try another channel, or a spare antenna.",
    ),
    "doppler_hz": lambda hertz: (
        f"A channel that moves, with about {hertz:.0f} Hz of Doppler,",
        "Shorter packets suffer less.",
    ),
    "evm_db": lambda level: (
        f"Noise of the sender's own, with an EVM of {level:.0f} dB,",
        "More signal will not help: lower the sender's gain or amplitude, or its rate.",
    ),
    "skew": lambda samples: (
        f"Chains that are {_each(samples)} samples late",
        "Start them on the same sample.",
    ),
    "chain_cfo_hz": lambda hertz: (
        f"Chains whose phases move apart, with carriers at {_each(hertz)} Hz,",
        "Give them one oscillator or one reference.",
    ),
    "image_db": lambda level: (
        f"A receive I/Q image at {level:.0f} dB",
        "Calibrate the radio's I/Q balance.",
    ),
}
FINDINGS = tuple(_WORDING)
_LIKE_COLLISIONS = ("interference_db", "burst_db")
_FROM_DECODED_BITS = ("burst_db", "doppler_hz", "evm_db")
"""The loop measures these against what it decoded, so in a packet that failed they mean nothing."""


class Findings:
    """Keeps the latest values of each finding, and reports their medians."""

    def __init__(self, bandwidth: float) -> None:
        self._bandwidth = bandwidth
        self._counts: Counter[str] = Counter()
        self._values: dict[str, deque[Any]] = {key: deque(maxlen=KEPT) for key in _WORDING}
        self._carriers: deque[tuple[float, float | None]] = deque(maxlen=KEPT)

    @property
    def total(self) -> int:
        return self._counts.total()

    def add(self, packets: list[Packet], keys: Set[str]) -> None:
        """Between them, the packets have `keys`."""
        self._carriers += [
            (packet["cfo_hz"], packet.get("frequency_hz"))
            for packet in packets
            if packet["crc_ok"] or "sequence" in packet  # a link's header has a CRC of its own
        ]
        for key in keys & _WORDING.keys():
            found = [
                packet[key]
                for packet in packets
                # A Doppler shift of 0 is no finding.
                if packet.get(key) and (packet["crc_ok"] or key not in _FROM_DECODED_BITS)
            ]
            self._counts[key] += len(found)
            self._values[key] += found

    def _carrier_lines(self) -> list[str]:
        carriers = sorted(self._carriers, key=lambda carrier: carrier[0])
        hertz, frequency = carriers[len(carriers) // 2] if carriers else (0, None)
        if abs(hertz) <= LARGE_OFFSET * self._bandwidth:
            return []
        side = "above" if hertz > 0 else "below"
        text = f"The sender's carrier is {abs(hertz) / 1e3:.1f} kHz {side} the receiver's"
        if not frequency:
            return [f"{text}."]
        return [
            f"{text}: {1e6 * hertz / frequency:+.1f} ppm. Receiving with --freq "
            f"{(frequency + hertz) / 1e6:.4f}e6 puts it in the middle of the radio's filters."
        ]

    def lines(self, packets: int, several_senders: bool = False) -> list[str]:
        lines = [] if several_senders else self._carrier_lines()
        found = {
            key: np.median(list(self._values[key]), axis=0)
            for key in _WORDING
            if self._counts[key] > LEAST_SHARE * packets
        }
        # The front end also filters a very poor sender's own noise, as if it were another's.
        if found.get("interference_db", np.inf) < found.get("evm_db", -np.inf) + EVM_SCATTER_DB:
            del found["interference_db"]
        for key, median in found.items():
            fault, advice = _WORDING[key](median)
            if several_senders and key in _LIKE_COLLISIONS:
                advice = "Another sender's packet counts as that."
            lines.append(f"{fault} showed in {self._counts[key]} of {packets}. {advice}")
        return lines


def as_json(packet: Packet) -> str:
    """Its findings as members of an object, each followed by a comma."""
    if packet.keys().isdisjoint(FINDINGS):
        return ""
    found = [key for key in _WORDING if key in packet]
    return "".join(f'"{key}": {np.round(packet[key], 1).tolist()}, ' for key in found)
