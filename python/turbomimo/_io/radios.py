# SPDX-License-Identifier: GPL-3.0-or-later
"""What is asked of a radio, and the rules for setting one that gr-soapy and gr-uhd share.

Drivers round settings, or ignore them in silence, so each is read back.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

Ranges = Sequence[tuple[float, float]]

WIRE_FORMATS = ("sc16", "sc12", "sc8")
RATE_TOLERANCE = 2e-5
"""A rate this close counts as the one asked for; pilot tracking takes up the rest."""
_FREQUENCY_TOLERANCE = 1e3
"""Hertz. Synthesisers step by far less, and no crystal is this close at a gigahertz."""
_GAIN_TOLERANCE = 2.0
"""Decibels: the coarsest step of a last gain stage, a HackRF's."""
_NARROWEST_FILTER = 0.8
"""Of the sample rate. 802.11a's tones fill 53 / 64 of it."""
_LIME_PORTS = {False: ("LNAL", "LNAH", 1.5e9), True: ("BAND1", "BAND2", 2e9)}
"""For receiving and sending: the low band's port, the high band's, and the hertz between."""


def arguments_in(text: str) -> dict[str, str]:
    """From KEY=VALUE,KEY=VALUE, as both Soapy and UHD write them."""
    pairs = (item.partition("=") for item in text.split(",") if item.strip())
    return {key.strip(): value.strip() for key, _, value in pairs}


def as_text(arguments: Mapping[str, str]) -> str:
    return ",".join(f"{key}={value}" for key, value in arguments.items())


def chosen(flag: str, value: str, offered: Sequence[str]) -> str:
    if value not in offered:
        others = f"It offers {', '.join(offered)}" if offered else "It offers no choice"
        raise ValueError(f"{flag} {value}: this radio's driver has no such setting. {others}.")
    return value


@dataclass(frozen=True)
class RadioSettings:
    device: str
    transmit: bool
    channels: int
    frequency: float
    rate: float
    gain: float | None = None
    antenna: str | None = None
    reference: str | None = None
    """The source of the radio's clock and, if it has one, of its PPS."""
    stream_args: str = ""
    wire: str | None = None
    fewer: str = ""
    """Tells the user how to do with fewer channels."""

    def __post_init__(self) -> None:
        if not (0 < self.frequency < 1e12 and 0 < self.rate < 1e12):
            raise ValueError("--freq and --rate must be above 0")
        if not all(key and value for key, value in arguments_in(self.stream_args).items()):
            raise ValueError(f"--stream-args takes KEY=VALUE,KEY=VALUE, not {self.stream_args}")


class OpenRadio:
    """A radio's source or sink, tuned. `warn` is told what the user should know of it."""

    block: Any
    rate: float
    """The radio's own, which is above the one asked for if it lacks that."""
    is_usrp = False
    hides_overflows = False

    def __init__(self, settings: RadioSettings, warn: Callable[[str], None]) -> None:
        self.settings = settings
        self._tell, self._told = warn, set[str]()

    def set_frequency(self, frequency: float) -> None:
        """Tunes every channel, and reads that back."""
        raise NotImplementedError

    def begin(self) -> None:
        """To be called once the flowgraph has started."""

    def clock_offset(self) -> float | None:
        """Unix time less the radio's, where that can be read while it streams."""
        return None

    def _warn(self, text: str) -> None:
        if text not in self._told:  # by another channel
            self._told.add(text)
            self._tell(text)

    def _too_few(self, available: int | None) -> ValueError:
        has, wanted = "fewer" if available is None else f"only {available}", self.settings
        return ValueError(
            f"{wanted.channels} channels are needed, and {wanted.device} has {has}. {wanted.fewer}"
        )

    def _gain_within(self, gain: float | None, low: float, high: float) -> float:
        if gain is None:
            return low if self.settings.transmit else (low + high) / 2
        if not low <= gain <= high:
            raise ValueError(f"--gain must be from {low:g} to {high:g} dB on this radio")
        return gain

    def _port(self, offered: Sequence[str], frequency: float) -> str | None:
        if self.settings.antenna:
            return chosen("--antenna", self.settings.antenna, offered)
        # A LimeSDR starts on its low band's ports. The Mini offers "Auto", and chooses itself.
        low, high, edge = _LIME_PORTS[self.settings.transmit]
        if low in offered and high in offered and "Auto" not in offered:
            return high if frequency >= edge else low
        return None

    def _settle_rate(
        self, offered: Callable[[float], float | None], attempt: Callable[[float], float]
    ) -> float:
        """Sets the lowest rate that is high enough. `attempt` returns the one that it got."""
        rate = wanted = self.settings.rate
        best, tried = 0.0, set()
        while wanted < 4 * rate and (asked := offered(wanted)) is not None:
            if asked not in tried:
                tried.add(asked)
                with suppress(ValueError, RuntimeError):
                    best = max(best, attempt(asked))
                if best >= rate * (1 - RATE_TOLERANCE):
                    return rate if best <= rate * (1 + RATE_TOLERANCE) else best
            wanted *= 1.02
        reached = f"; it reached {best:g}" if best else ""
        raise ValueError(
            f"--rate {rate:g} is more than this radio offers{reached}. "
            "Give both ends a lower --rate."
        )

    @staticmethod
    def _check_range(frequency: float, ranges: Ranges) -> None:
        if ranges and not any(low <= frequency <= high for low, high in ranges):
            spans = " or ".join(f"{low:g} to {high:g}" for low, high in ranges)
            raise ValueError(f"--freq must be from {spans} Hz on this radio")

    @staticmethod
    def _confirm_frequency(asked: float, found: float, advice: str = "") -> None:
        if not abs(found - asked) <= _FREQUENCY_TOLERANCE:
            raise ValueError(
                f"--freq: the radio did not tune to {asked / 1e6:.9g} MHz, "
                f"and is on {found / 1e6:.9g} MHz. {advice}".rstrip()
            )

    def _confirm_gain(self, asked: float, found: float) -> None:
        if abs(found - asked) > _GAIN_TOLERANCE:
            self._warn(f"The radio's gain is {found:g} dB, not the {asked:g} dB asked of it.")

    def _confirm_filter(self, found: float) -> None:
        if 0 < found < _NARROWEST_FILTER * self.settings.rate:
            self._warn(
                f"The radio's analogue filter is {found / 1e6:g} MHz wide, which cuts a signal "
                f"that fills {self.settings.rate / 1e6:g} MS/s."
            )

    def _confirm_choice(self, what: str, asked: str, found: str) -> None:
        """A driver that cannot tell gives nothing, and "Auto" reads back as what it chose."""
        if found and asked not in (found, "Auto"):
            self._warn(f"The radio's {what} is {found}, not the {asked} asked of it.")
