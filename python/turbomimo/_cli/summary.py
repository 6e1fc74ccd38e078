# SPDX-License-Identifier: GPL-3.0-or-later
"""The last lines of `decode` and `rx`: what was seen and, if little decoded, why."""

from collections import Counter, deque
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._base.streaming import Packet
from .._blocks.packet_tally import PacketTally
from .._io.excerpt import Excerpt
from .._io.payloads import Origin
from .._io.resampling import Resampling
from .._io.wifi_frames import origin_of
from .by_sender import BySender
from .findings import Findings
from .output import SIGN_ADVICE, counted, note

if TYPE_CHECKING:
    from .._survey.diagnosis import Attempt

_CLEAN = 20
"""Good packets for each sign of trouble, above which only a plain fault is looked into."""
_REASONS = {
    "bad_headers": "with a corrupt header",
    "cut_off": "cut off",
    "format_mismatches": "in another format",
    "skipped_streams": "with more streams than antennas",
    "skipped_stbc": "with a reserved kind of STBC",
    "skipped_40mhz": "of 40 MHz",
    "skipped_80mhz": "of 80 MHz",
    "skipped_vht": "of VHT at 160 MHz or with over four streams",
    "skipped_he": "of 802.11ax",
    "skipped_eht": "of 802.11be",
    "skipped_greenfield": "in greenfield format",
    "skipped_multi_user": "for several users",
    "skipped_mcs": "with an MCS that is not supported",
    "skipped_no_data": "with no data",
    "dropped_packets": "dropped under overload",
}

_SHOWN_HEADERS = {"he_format": "802.11ax", "phy_version": "802.11be"}
"""By a key that each has."""
_MOST_HEADERS = 20
_NOT_OF_THE_MODE = (
    "reason",
    "start",
    "offset_hz",
    "txop",
    "data",
    "arrived",
    "frequency_hz",
    "time_ns",
)


@dataclass(frozen=True)
class Source:
    """Where the samples came from."""

    advice: str
    """What to check when no cause can be measured."""
    antennas: int
    seconds: float
    offsets: Sequence[float] = (0.0,)
    from_file: bool = False
    may_be_interleaved: bool = False
    doubts: Sequence[Callable[[], str | None]] = ()
    rate_assumed: bool = False


class Summary:
    """Counts packets. Samples added to `excerpt` explain a poor result."""

    check_name = "FCS"
    own_pieces = False
    """Whether the detector or the code is a user's."""

    def __init__(self, resampling: Resampling) -> None:
        self.passed = self.soundings = self._recovered = self._combined = self._heard = 0
        self._headers: set[str] = set()
        self.excerpt = Excerpt()
        self._resampling = resampling
        self._failures: deque[Packet] = deque(maxlen=100)
        self._findings = Findings(resampling.lane_rate)
        self._tally = PacketTally()
        self._by_sender = BySender(self._origin, resampling.lane_rate)

    @staticmethod
    def _origin(packet: Packet) -> Origin | None:
        return origin_of(packet["data"])

    @property
    def failed(self) -> int:
        """Packets, and not their copies."""
        return self._tally.failed - self.soundings

    @property
    def wants_samples(self) -> bool:
        """False once so much has decoded that there is nothing to explain."""
        return self.passed < 1000 + 2 * self.failed

    def _count(self, packets: list[Packet], keys: Set[str]) -> None:
        """Between them, the packets have `keys`."""
        self._heard += len(packets)
        self._findings.add(packets, keys)
        for packet in packets:
            self._tally.add(packet)
        passed = [packet for packet in packets if packet["crc_ok"]]
        self.passed += len(passed)
        self._by_sender.add(passed)
        if "recovered" in keys:
            self._recovered += sum("recovered" in packet for packet in passed)
        if "copies" in keys:
            self._combined += sum(packet.get("copies", 1) > 1 for packet in passed)
        if len(passed) < len(packets):
            failed = [packet for packet in packets if not packet["crc_ok"]]
            self.soundings += sum("sounding" in packet for packet in failed)
            self._failures += [packet for packet in failed if "sounding" not in packet]

    def show_skipped(self, packets: list[Packet]) -> None:
        """Prints each different HE-SIG-A or U-SIG once."""
        for packet in packets:
            for key in packet.keys() & _SHOWN_HEADERS.keys():
                fields = (f"{k} {v}" for k, v in packet.items() if k not in _NOT_OF_THE_MODE)
                text = f"Skipping {_SHOWN_HEADERS[key]}: {', '.join(fields)}."
                if text not in self._headers and len(self._headers) < _MOST_HEADERS:
                    self._headers.add(text)
                    note(text)

    def _ask_for_width(self, seen: Counter[str]) -> None:
        for width in (40, 80):
            if count := seen[f"skipped_{width}mhz"]:
                rate = self._resampling.lane_rate * width / 20e6
                note(
                    f"For the {counted(count, 'packet')} of {width} MHz, give --width {width}, "
                    f"with a rate of {rate:g} MS/s or more (--rate {rate:g}e6) centred on the "
                    "whole channel."
                )

    def _attempt(self, source: Source) -> "Attempt":
        from .._survey.diagnosis import Attempt  # noqa: PLC0415

        # A follower may have taken the receiver to where its packets were.
        followed = [packet.get("offset_hz", 0) + packet["cfo_hz"] for packet in self._failures]
        return Attempt(
            self._resampling.rate,
            self._resampling.lane_rate,
            source.antennas,
            [
                offset + (lane + 0.5) * self._resampling.lane_rate - self._resampling.bandwidth / 2
                for offset in source.offsets
                for lane in range(self._resampling.lanes)
            ]
            + followed,
            self.passed,
            self._failures,
            source.from_file,
            source.may_be_interleaved,
            source.rate_assumed,
            self._recovered,
        )

    def _causes(self, source: Source) -> list[str]:
        if not self.passed and (doubts := [text for doubt in source.doubts if (text := doubt())]):
            return doubts
        from .._survey.diagnosis import causes  # noqa: PLC0415

        return causes(self.excerpt.samples(), self._attempt(source))

    def _swapped_chains(self, seen: Counter[str], source: Source) -> str | None:
        """Such a chain may cost only some packets, and passes for other faults in the rest."""
        trouble = self.failed + self._tally.lost + seen["bad_headers"] + seen["false_alarms"]
        clean = self.passed > _CLEAN * (trouble + self._findings.total)
        # Chains that hear unrelated signals give 1, whether one is swapped or not.
        if source.antennas == 1 or self.excerpt.mirroring() < (2 if clean else 0.5):
            return None
        from .._survey.diagnosis import swapped_chains  # noqa: PLC0415

        return swapped_chains(self.excerpt.samples(), self._attempt(source))

    def conclude(self, seen: Counter[str], source: Source) -> None:
        """`seen` has the front ends' counters, and the loop's troubles."""
        others = "".join(f", {seen[key]} {text}" for key, text in _REASONS.items() if seen[key])
        if self.soundings:
            others += f", {counted(self.soundings, 'sounding packet')}"
        if seen["overflows"]:
            others += f", {counted(seen['overflows'], 'overflow')}"
        note(
            f"{1e3 * source.seconds:.1f} ms of signal on {counted(source.antennas, 'antenna')}: "
            f"{self.passed} passed the {self.check_name}, {self.failed} failed{others}."
        )
        if self._recovered:
            note(f"Recovered {counted(self._recovered, 'packet')} that others had hidden.")
        if spared := seen["uncancelled_packets"]:
            note(f"There was no time to look under {counted(spared, 'packet')} for hidden ones.")
        if self._combined or seen["duplicates"]:
            note(
                f"{counted(self._combined, 'packet')} took more than one copy, and "
                f"{counted(seen['duplicates'], 'repeat')} came after a packet was delivered. A "
                "packet has failed only if all its copies have."
            )
        for line in (senders := self._by_sender.lines()):
            note(line)
        if seen["bad_samples"]:
            note(f"{seen['bad_samples']} samples were NaN, infinite or huge, and were taken as 0.")
        if self._tally.lost and not (senders and self._by_sender.counts_missing):
            note(f"By the sequence numbers, {counted(self._tally.lost, 'packet')} never came.")
        if self.failed and (cut := seen["over_budget_frames"]):
            note(f"The work on {counted(cut, 'packet')} was cut short; --frame-budget allows more.")
        faulty = [piece for piece in ("detector", "code") if seen[f"{piece}_errors"]]
        for piece in faulty:
            note(f"Your own {piece} failed {counted(seen[f'{piece}_errors'], 'time')}.")
        if faulty and not self.passed:  # the samples are not to blame
            return
        if self.own_pieces and self.failed and not self.passed:
            note(SIGN_ADVICE)
        if swapped := self._swapped_chains(seen, source):
            note(swapped)
            return
        for line in self._findings.lines(
            self._heard - self.soundings, bool(senders or self._recovered)
        ):
            note(line)
        self._ask_for_width(seen)
        damaged = self.failed + seen["bad_headers"]
        skipped = sum(count for key, count in seen.items() if key.startswith("skipped"))
        if self.passed + self.soundings > damaged:
            return
        if self.passed:
            if causes := self._causes(source):
                note(" ".join(["Little decoded.", *causes]))
        elif seen["format_mismatches"] > damaged:
            note("Nothing decoded: the sender's link options differ from these.")
        elif skipped > damaged and seen["skipped_streams"]:
            note("Nothing decoded: these packets need more antennas.")
        elif skipped > damaged:
            note("Nothing decoded: these packets are of kinds that this receiver skips.")
        elif seen["cut_off"] > damaged + seen["false_alarms"]:
            note("Nothing decoded: the samples end, or break off, before the packets do.")
        else:
            opening = "Nothing decoded: no preamble was seen."
            if damaged:
                opening = "Nothing decoded."
            elif seen["false_alarms"]:
                alarms = counted(seen["false_alarms"], "preamble")
                opening = f"Nothing decoded, and {alarms} led to no header."
            causes = self._causes(source) or ["No cause could be measured.", source.advice]
            note(" ".join([opening, *causes]))
