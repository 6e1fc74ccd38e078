# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that stands for an air which several senders share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from .. import _native
from .._base.arguments import instance, whole
from .._channel.impairments import SETTINGS, Impairments
from .._channel.radio_path import paths_for
from .._channel.senders import MAX_ANTENNAS, PLACING, Sender, share_out

_MULTIPATH = ("taps", "channel")


class shared_channel(_native.shared_channel):
    """Every sender's sample streams in, the first sender's first; their sum at each antenna out.

    Args:
        tx_antennas: a list with each sender's.
        redraw_tag: as for `radio_channel`, on each sender's first input.
        settings: those of `impair` for several senders, with `level` 0.15 by default. Each can
            change while running, through a setter such as `set_gain_db`. A new `delay` takes
            effect at once, and spoils a packet that is under way.

    Streams are added sample by sample, until the last ends. A sender of bursts, which has
    "tx_sob" and "tx_eob" tags, is silent while it has none ready. Bursts that come within 20 ms of
    each other on a quiet air start together, and then each is its sender's `delay` late.
    Only "tx_packet" tags are passed on, which then number all senders' packets together.
    """

    def __init__(
        self,
        tx_antennas: Sequence[int],
        rx_antennas: int,
        *,
        redraw_tag: str = "",
        seed: int = 0,
        **settings: Any,
    ) -> None:
        if not isinstance(tx_antennas, list | tuple):
            raise TypeError("tx_antennas must be a list with each sender's, such as [1, 1]")
        self._tx = [whole("tx_antennas", each, 1, MAX_ANTENNAS) for each in tx_antennas]
        self._rx = whole("rx_antennas", rx_antennas, 1, MAX_ANTENNAS)
        senders, heard, _ = share_out(self._tx, self._rx, settings)
        self._paths, self._receiver = paths_for(senders, heard, self._rx, seed)
        self._mixer = _native.mixer([path.native for path in self._paths], self._receiver.native)
        self._adopt(senders, heard)
        self._settings = settings
        super().__init__(self._mixer, instance("redraw_tag", redraw_tag, str))

    def settings(self) -> dict[str, Any]:
        """Those that were given, or set since."""
        return dict(self._settings)

    def _change(self, name: str, value: Any) -> None:
        """What is refused changes nothing."""
        settings = self._settings | {name: value}
        if name in _MULTIPATH:
            senders, heard, _ = share_out(self._tx, self._rx, settings)
        else:  # a file of channels is not read again at each step of a slider
            senders, heard, _ = share_out(self._tx, self._rx, settings | dict.fromkeys(_MULTIPATH))
            kept = zip(senders, self._paths, strict=True)
            senders = [replace(sender, given=path.air.given) for sender, path in kept]
        self._adopt(senders, heard)
        self._settings = settings

    def _adopt(self, senders: list[Sender], heard: Impairments) -> None:
        paths = list(zip(self._paths, senders, strict=True))
        airs = [path.planned(sender.settings, sender.given) for path, sender in paths]
        for k, ((path, sender), air) in enumerate(zip(paths, airs, strict=True)):
            path.adopt(air)
            self._mixer.set(k, sender.delay, sender.gain)
        self._receiver.adopt(airs[0].at_receiver(heard))


def _setter(name: str) -> Callable[[shared_channel, Any], None]:
    def change(self: shared_channel, value: Any) -> None:
        self._change(name, value)

    return change


for _name in (*SETTINGS, *PLACING):
    setattr(shared_channel, f"set_{_name}", _setter(_name))
