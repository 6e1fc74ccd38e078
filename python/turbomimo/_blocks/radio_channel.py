# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that stands for the air and the radios."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from .. import _native
from .._base.arguments import instance, whole
from .._channel.impairments import SETTINGS, impairments
from .._channel.models import Channel
from .._channel.multipath import given_multipath
from .._channel.radio_path import RadioPath
from .._channel.senders import MAX_ANTENNAS


class radio_channel(_native.radio_channel):
    """A sample stream per transmit antenna in; one per receive antenna out, 24 samples later.

    `taps`, `channel` and `settings` are those of `impair`, with `level` 0.15 by default. Each can
    change while running, through a setter such as `set_doppler_hz`. A TGn model delays the samples
    by 16 more, and a measurement by 3/8 of its symbol. Each tag named `redraw_tag` on the first
    input, such as "tx_sob", draws new multipath, or another measured packet. Only "tx_packet" tags
    are passed on, by which a receiver counts the packets that it missed.
    """

    def __init__(
        self,
        tx_antennas: int,
        rx_antennas: int,
        *,
        redraw_tag: str = "",
        seed: int = 0,
        taps: Any = None,
        channel: Any = None,
        **settings: Any,
    ) -> None:
        tx = whole("tx_antennas", tx_antennas, 1, MAX_ANTENNAS)
        rx = whole("rx_antennas", rx_antennas, 1, MAX_ANTENNAS)
        given = given_multipath(taps, channel, rx, tx)
        self._path = RadioPath(tx, rx, impairments(**settings), given, seed)
        super().__init__(self._path.native, instance("redraw_tag", redraw_tag, str))

    def settings(self) -> dict[str, Any]:
        return asdict(self._path.air.settings)

    def set_taps(self, taps: Any) -> None:
        """In place of any `channel`. None takes the taps away."""
        self._give(taps, None, isinstance(self._path.air.given, Channel))

    def set_channel(self, channel: Any) -> None:
        """In place of any `taps`. None takes the channel away."""
        self._give(None, channel, not isinstance(self._path.air.given, Channel))

    def _give(self, taps: Any, channel: Any, other_in_use: bool) -> None:
        path = self._path
        given = given_multipath(taps, channel, path.rx, path.tx)
        if given is not None or not other_in_use:
            path.change(path.air.settings, given)


def _setter(name: str) -> Callable[[radio_channel, Any], None]:
    def change(self: radio_channel, value: Any) -> None:
        air = self._path.air
        self._path.change(replace(air.settings, **{name: value}), air.given)

    return change


for _name in SETTINGS:
    setattr(radio_channel, f"set_{_name}", _setter(_name))
