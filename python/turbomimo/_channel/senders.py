# SPDX-License-Identifier: GPL-3.0-or-later
"""The settings of `impair`, shared out among several senders and their receiver."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arguments import real, whole
from .impairments import Impairments, amplitude, impairments
from .models import Channel
from .multipath import Given, given_multipath

MAX_ANTENNAS = 64
MAX_SENDERS = 16
MAX_DELAY = 1 << 22
OF_A_SENDER = (
    "level",
    "evm_db",
    "backoff_db",
    "cfo_hz",
    "clock_ppm",
    "delay_spread",
    "normalise",
    "doppler_hz",
)
"""Those of `Impairments`. The rest are the receiver's."""
PLACING = {"delay": 0, "gain_db": 0.0, "taps": None, "channel": None}
"""A sender's other settings, with their defaults."""


@dataclass(frozen=True)
class Sender:
    antennas: int
    settings: Impairments
    given: Given
    delay: int
    gain: float


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or np.ndim(value) == 1


def for_each(name: str, value: Any, count: int) -> Sequence[Any]:
    is_array = name in ("taps", "channel")
    if not (isinstance(value, list | tuple) if is_array else _is_list(value)):
        return [value] * count
    if len(value) != count:
        hint = "; several senders are a list of (antennas, n) arrays" * (count == 1)
        raise ValueError(
            f"{name} needs an entry for each of the {count} senders, not {len(value)}{hint}"
        )
    return list(value)


@contextmanager
def _naming(sender: int, count: int) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        if count > 1:
            error.args = (f"sender {sender}: {error}",)
        raise


def sender_seed(seed: int, sender: int) -> int:
    """The first keeps `seed`, so that its multipath stays as others are added."""
    rng = np.random.default_rng([whole("seed", seed, 0, 2**63), sender, sender])
    return int(rng.integers(2**63)) if sender else seed


def share_out(
    tx: Sequence[int], rx: int | None, settings: Mapping[str, Any]
) -> tuple[list[Sender], Impairments, int]:
    """Returns the senders, the receiver's settings and its antennas. `tx` has each one's."""
    count = whole("the number of senders", len(tx), 1, MAX_SENDERS)
    own = {
        name: for_each(name, value, count)
        for name, value in (PLACING | dict(settings)).items()
        if name in OF_A_SENDER or name in PLACING
    }
    common = {name: value for name, value in settings.items() if name not in own}
    rate = impairments(**common, delay_spread=None).sample_rate
    senders = []
    for k, antennas in enumerate(tx):
        values = {name: each[k] for name, each in own.items()}
        delay, gain_db, taps, channel = map(values.pop, PLACING)
        with _naming(k, count):
            if not -math.inf <= real("gain_db", gain_db) <= 100:
                raise ValueError(f"gain_db must be 100 at most, not {gain_db}")
            chosen = impairments(sample_rate=rate, **values)
            given = given_multipath(taps, channel, rx, antennas)
            if given is not None:
                rx = given.rx_antennas if isinstance(given, Channel) else given.shape[1]
                whole("the receive antennas of taps", rx, 1, MAX_ANTENNAS)
            placed = whole("delay", delay, 0, MAX_DELAY), amplitude(gain_db)
            senders.append(Sender(antennas, chosen, given, *placed))
    # Wideband interference has multipath like the first sender's.
    receiver = impairments(**common, delay_spread=senders[0].settings.delay_spread)
    return senders, receiver, rx or max(tx)
