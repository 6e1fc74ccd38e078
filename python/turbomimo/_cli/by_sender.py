# SPDX-License-Identifier: GPL-3.0-or-later
"""The packets that passed, summed up by who sent them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from .._base.streaming import Packet
from .._io.payloads import Origin
from .output import table_lines

_MOST_KEPT, _MOST_SHOWN = 256, 12
_REORDER, _LONGEST_GAP = 64, 1024
"""Steps back and ahead in a sender's numbers, beyond which it has started again. A live
receiver's recovered packets may be as far behind as ahead."""
_SAME_CARRIER = 2e3
"""Hertz. Under 1 ppm at 2.45 GHz, and above what a cheap oscillator wanders between packets."""
_SCATTER = 40
"""A carrier's estimate scatters by 2 to 11 times rate / sqrt(SNR samples^3), as measured on
packets of 20 to 1,500 bytes at 6 to 28 dB."""
_FEWEST, _LEAST_SHARE = 3, 0.02
"""Fewer packets on a carrier than this, or than this share of the busiest's, are outliers."""


@dataclass(eq=False)
class _Sender:
    name: str | None
    carrier: float
    """Hertz, following its drift."""
    packets: int = 0
    recovered: int = 0
    size: int = 0
    snr_db: float = -math.inf
    """The best, since another sender's packet counts as noise."""
    total: int = 0
    missing: int = 0
    last: int | None = None

    def number(self, number: int, modulus: int, recovered: bool) -> None:
        back = _LONGEST_GAP if recovered else _REORDER
        step = 1 if self.last is None else (number - self.last + back) % modulus - back
        if step < 0:
            self.missing -= self.missing > 0
            return
        if 1 < step <= _LONGEST_GAP:
            self.missing += step - 1
        self.last = number

    def row(self) -> list[object]:
        missing = max(self.total - self.packets, 0) if self.total else self.missing
        return [
            self.name or "by its carrier",
            self.packets,
            self.recovered,
            "-" if self.last is None else missing,
            self.size,
            f"{self.snr_db:.1f}",
            f"{self.carrier / 1e3:+.1f}",
        ]


class BySender:
    """`origin` says what a packet tells of its sender, or None if it is nobody's to count."""

    def __init__(self, origin: Callable[[Packet], Origin | None], bandwidth: float) -> None:
        self._origin, self._bandwidth = origin, bandwidth
        self._named: dict[str, _Sender] = {}
        self._nameless: list[_Sender] = []
        self._uncounted = 0

    @property
    def counts_missing(self) -> bool:
        """Other stations have several runs of numbers each, which are not followed here."""
        return all(each.last is not None for each in self._named.values())

    def add(self, packets: list[Packet]) -> None:
        for packet in packets:
            if (origin := self._origin(packet)) is not None:
                self._add(packet, origin)

    def _add(self, packet: Packet, origin: Origin) -> None:
        name, number, modulus, total = origin
        carrier = packet["cfo_hz"] + packet.get("offset_hz", 0)
        sender = self._named.get(name) if name else self._on_carrier(carrier, packet)
        if sender is None:
            if len(self._named if name else self._nameless) == _MOST_KEPT:
                self._uncounted += 1
                return
            sender = _Sender(name, carrier)
            if name:
                self._named[name] = sender
            else:
                self._nameless.append(sender)
        sender.packets += 1
        sender.recovered += "recovered" in packet
        sender.size += len(packet["data"])
        sender.snr_db = max(sender.snr_db, packet["snr_db"])
        sender.total = total or sender.total
        sender.carrier += (carrier - sender.carrier) / min(sender.packets, 8)
        if modulus:
            sender.number(number, modulus, "recovered" in packet)

    def _on_carrier(self, carrier: float, packet: Packet) -> _Sender | None:
        """The busiest that is near enough, so that an outlier draws no packets away from it."""
        scatter = self._bandwidth / (10 ** (packet["snr_db"] / 20) * packet["samples"] ** 1.5)
        reach = max(_SAME_CARRIER, _SCATTER * scatter)
        near = [each for each in self._nameless if abs(each.carrier - carrier) < reach]
        return max(near, key=lambda each: each.packets, default=None)

    def lines(self) -> list[str]:
        """Nothing, unless there were several."""
        fewest = max([_FEWEST, *(_LEAST_SHARE * each.packets for each in self._nameless)])
        senders = [*self._named.values(), *(s for s in self._nameless if s.packets >= fewest)]
        if len(senders) < 2:
            return []
        shown = sorted(senders, key=lambda each: -each.packets)[:_MOST_SHOWN]
        header = ["sender", "packets", "recovered", "missing", "bytes", "best SNR", "carrier kHz"]
        rows = [each.row() for each in shown]
        everyone = [*self._named.values(), *self._nameless]
        if rest := self._uncounted + sum(s.packets for s in everyone if s not in shown):
            rows.append(["others", rest, *[""] * (len(header) - 2)])
        return table_lines(header, rows)
