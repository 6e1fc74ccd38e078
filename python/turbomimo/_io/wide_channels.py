# SPDX-License-Identifier: GPL-3.0-or-later
"""Working out the 40 and 80 MHz channels of a recording from what narrower receivers skip.

A wide packet repeats its headers in each 20 MHz. They give its width, and the receivers that
read them give its place. Places here are in megahertz from the recording's centre, on the
scale on which a narrow channel is 20 wide.
"""

from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from .._base.streaming import Packet

_TOO_NARROW = ("skipped_40mhz", "skipped_80mhz")
_SLACK = 1.0  # MHz, for carrier offsets
_SAME_START = 40  # samples at 20 MS/s


class Span(NamedTuple):
    centre: float
    width: float

    def holds(self, other: "Span") -> bool:
        return abs(self.centre - other.centre) < (self.width - other.width) / 2 + _SLACK

    def overlaps(self, other: "Span") -> bool:
        return abs(self.centre - other.centre) < (self.width + other.width) / 2 - _SLACK

    def joined(self, other: "Span") -> "Span":
        edges = [span.centre + side * span.width / 2 for span in (self, other) for side in (-1, 1)]
        return Span((min(edges) + max(edges)) / 2, max(edges) - min(edges))


@dataclass
class _Skipped:
    """One packet, and the part of the band in which its header was read."""

    reason: str
    width: int
    start: int
    heard: Span


class WideChannels:
    """A `tuning.Widener`.

    Args:
        rate, lane_rate: the sample rates of the recording and of a 20 MHz channel.
        offset: the only channel that was asked for, if so. With no neighbours to say which way
            it extends, every way is tried.
        centre_width: a width to try at the centre in any case.
        most: the widest channel to try.
    """

    def __init__(
        self, rate: float, lane_rate: float, offset: float | None, centre_width: int, most: int
    ) -> None:
        self._hertz, self._ratio = lane_rate / 20, rate / lane_rate
        self._asked = None if offset is None else offset / self._hertz
        self._most = most
        self._inbox: deque[tuple[Packet, int]] = deque()
        self._recent: list[_Skipped] = []
        self._counts: Counter[str] = Counter()
        self._tried: list[Span] = []
        self._wanted = [Span(0, centre_width)] if centre_width > 20 else []

    def note(self, skipped: Iterable[Packet], lanes: int) -> None:
        self._inbox.extend((packet, lanes) for packet in skipped)

    def _fits(self, span: Span) -> bool:
        reach = abs(span.centre) + 0.47 * span.width  # of its used tones
        return span.width <= self._most and reach <= 10 * self._ratio

    def _places(self, packet: _Skipped) -> list[Span]:
        lowest = packet.heard.centre - (packet.width - packet.heard.width) / 2
        count = round((packet.width - packet.heard.width) / 20) + 1
        return [s for n in range(count) if self._fits(s := Span(lowest + 20 * n, packet.width))]

    def _gather(self) -> None:
        while self._inbox:
            packet, lanes = self._inbox.popleft()
            width = packet["width"]
            heard = Span(packet["offset_hz"] / self._hertz, min(width, 20 * lanes))
            for known in reversed(self._recent[-4096:]):
                if (
                    abs(known.start - packet["start"]) < _SAME_START * self._ratio
                    and (known.reason, known.width) == (packet["reason"], width)
                    and (both := known.heard.joined(heard)).width < width + _SLACK
                ):
                    known.heard = both
                    break
            else:
                self._recent.append(_Skipped(packet["reason"], width, packet["start"], heard))

    def _taken(self, packet: _Skipped) -> bool:
        return packet.reason in _TOO_NARROW and any(
            span.width == packet.width and span.holds(packet.heard) for span in self._tried
        )

    def new_channels(self, first: Mapping[str, int], oldest: int) -> list[tuple[float, int]]:
        self._gather()
        if self._asked is not None and first["false_alarms"] and not first["packets"]:
            self._wanted.append(Span(self._asked, 40))  # it may be a wide channel's centre
        for packet in self._recent:
            if packet.reason in _TOO_NARROW and not self._taken(packet):
                places = self._places(packet)
                self._wanted += places if len(places) == 1 or self._asked is not None else []
        new = []
        while self._wanted:
            span = self._wanted.pop()
            known = any(other.holds(span) and span.holds(other) for other in self._tried)
            if self._fits(span) and not known:
                self._tried.append(span)
                new.append((span.centre * self._hertz, round(span.width / 20)))
        self._counts.update(
            p.reason for p in self._recent if p.start < oldest and not self._taken(p)
        )
        self._recent = [packet for packet in self._recent if packet.start >= oldest]
        return new

    def skip_counts(self) -> Counter[str]:
        self._gather()
        return self._counts + Counter(p.reason for p in self._recent if not self._taken(p))

    def _span(self, packet: Packet) -> Span:
        return Span(packet["offset_hz"] / self._hertz, packet["width"])

    def _without_copies(self, packets: list[Packet]) -> list[Packet]:
        """Joins the copies of a legacy duplicate that no one receiver took."""
        copies = [packet for packet in packets if "mcs" not in packet and packet["crc_ok"]]
        last: Packet | None = None
        joined = set()
        for packet in sorted(copies, key=self._span):
            if last and packet["data"] == last["data"]:
                both = self._span(last).joined(self._span(packet))
                width = last["width"] + packet["width"]
                if abs(both.width - width) < _SLACK and width <= 80:
                    moved = both.centre * self._hertz - last["offset_hz"]
                    for key in {"offset_hz", "frequency_hz"} & last.keys():
                        last[key] += moved
                    last["width"] = width
                    joined.add(id(packet))
                    continue
            last = packet
        return [packet for packet in packets if id(packet) not in joined]

    def _without_overlaps(self, packets: list[Packet]) -> list[Packet]:
        """Of a wide packet and what overlaps it, keeps the one that passed, or else the wider."""
        ranked = [
            (any(packet["crc_ok"] or "sounding" in packet for packet in group), span.width, span)
            for span, group in groupby(sorted(packets, key=self._span), self._span)
        ]
        kept: list[Span] = []
        for *_, span in sorted(ranked, reverse=True):
            if not any(span.overlaps(other) and span.width + other.width > 40 for other in kept):
                kept.append(span)
        return [packet for packet in packets if self._span(packet) in kept]

    def once_each(self, together: list[Packet]) -> list[Packet]:
        if len(together) == 1:
            return together
        # Joined copies are wide, and so may overlap more.
        return self._without_overlaps(self._without_copies(self._without_overlaps(together)))
