# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that stands for the air and the radios."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._base.arguments import Array, instance
from .._base.lifetimes import GeneralPythonBlock
from .._channel.impairments import MAX_PPM, SETTINGS, impairments
from .._channel.radio_path import PIECE, RadioPath


class radio_channel(GeneralPythonBlock):
    """A sample stream per transmit antenna in; one per receive antenna out, 24 samples later.

    `settings` are those of `impair`, with `level` 0.15 by default. Each can change while
    running, through a setter such as `set_doppler_hz`. Each tag named `redraw_tag` on the first
    input, such as "tx_sob", draws new multipath. Only "tx_packet" tags are passed on, by which a
    receiver counts the packets that it missed.
    """

    def __init__(
        self,
        tx_antennas: int,
        rx_antennas: int,
        *,
        redraw_tag: str = "",
        seed: int = 0,
        **settings: Any,
    ) -> None:
        self._path = RadioPath(tx_antennas, rx_antennas, impairments(**settings), seed)
        self._redraw = pmt.intern(redraw_tag) if instance("redraw_tag", redraw_tag, str) else None
        super().__init__(
            "radio_channel", [np.complex64] * self._path.tx, [np.complex64] * self._path.rx
        )
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_output_multiple(2)  # a slow clock can make two samples of one

    def settings(self) -> dict[str, Any]:
        return asdict(self._path.settings)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        room = int(len(output_items[0]) * (1 - MAX_PPM * 1e-6))
        count = min(room, PIECE, *map(len, input_items))
        if self._redraw is not None:
            tags = self.get_tags_in_window(0, 0, count, self._redraw)
            places = {tag.offset - self.nitems_read(0) for tag in tags}
            if 0 in places:
                self._path.multipath.redraw()
            count = min(places - {0}, default=count)
        heard = self._path.run(np.array([samples[:count] for samples in input_items]))
        for out, samples in zip(output_items, heard, strict=True):
            out[: len(samples)] = samples
        for tag in self.get_tags_in_window(0, 0, count, pmt.intern("tx_packet")):
            place = (tag.offset - self.nitems_read(0)) * heard.shape[1] // count
            self.add_item_tag(0, self.nitems_written(0) + place, tag.key, tag.value)
        self.consume_each(count)
        return int(heard.shape[1])


def _setter(name: str) -> Callable[[radio_channel, Any], None]:
    def change(self: radio_channel, value: Any) -> None:
        self._path.settings = replace(self._path.settings, **{name: value})

    return change


for _name in SETTINGS:
    setattr(radio_channel, f"set_{_name}", _setter(_name))
