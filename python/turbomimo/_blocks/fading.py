# SPDX-License-Identifier: GPL-3.0-or-later
"""The fading channel block."""

from typing import Any

import numpy as np
import pmt

from .._base.arguments import Array, whole
from .._base.lifetimes import PythonBlock
from .._channel.models import channel_model, check_frame_size, complex_normal, noise_variance
from .._frame import checked_format, frame_format


class fading_channel(PythonBlock):
    """Symbol vectors in; y = H s + noise, H (row-major) and the noise variance out.

    Each frame gets a new channel. `channel`, `spacing` and `los` are as for `channel_model`.
    `snr_db` is per receive antenna, and can change while running.
    """

    def __init__(
        self,
        fmt: frame_format,
        rx_antennas: int,
        snr_db: float = 15.0,
        channel: Any = "tgn-c",
        spacing: float = 1.0,
        los: bool = False,
        seed: int = 0,
    ) -> None:
        self._fmt = checked_format(fmt)
        size = check_frame_size(fmt.vectors, rx_antennas, fmt.streams)
        self._model = channel_model(channel, rx_antennas, fmt.streams, spacing, los)
        rx = self._model.rx_antennas
        super().__init__(
            "fading_channel",
            [(np.complex64, (fmt.streams,))],
            [(np.complex64, (rx,)), (np.complex64, (rx * fmt.streams,)), np.float32],
        )
        for port in range(3):  # each call into Python costs as much as hundreds of vectors
            self.set_min_output_buffer(port, 4096)
        self.set_snr_db(snr_db)
        self._fading, self._noise = (
            np.random.default_rng([whole("seed", seed, 0, 2**63), use]) for use in range(2)
        )
        # A fixed batch, so that the channels do not depend on how the scheduler cuts the stream.
        self._batch = max(1, 2**16 // size)
        self._drawn: Array = np.empty((0, rx, fmt.streams), np.complex64)

    def snr_db(self) -> float:
        return self._snr_db

    def set_snr_db(self, snr_db: float) -> None:
        self._noise_var = noise_variance(snr_db, self._fmt.streams, self._fmt.points)
        self._snr_db = float(snr_db)

    def stop(self) -> bool:
        for port in range(3):  # the maximum that GNU Radio records would shrink the next buffers
            if self.max_output_buffer(port) >= self.min_output_buffer(port):
                self.set_max_output_buffer(port, -1)
        return True

    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        vectors = self._fmt.vectors
        if self.nitems_read(0) == 0 and self.get_tags_in_window(0, 0, 1, pmt.intern("frame_start")):
            self._drawn = self._drawn[len(self._drawn) % vectors :]  # a restart cut a frame off
        if len(self._drawn) == 0:
            H = self._model.draw(self._fading, self._batch, vectors)
            self._drawn = H[:, np.arange(vectors) % H.shape[1]].reshape(-1, *H.shape[2:])
        count = min(len(output_items[0]), len(self._drawn))
        H, self._drawn = self._drawn[:count], self._drawn[count:]
        variance = self._noise_var
        with np.errstate(all="ignore"):
            y = np.einsum("nij,nj->ni", H, input_items[0][:count])
            output_items[0][:count] = y + complex_normal(self._noise, y.shape, variance)
        output_items[1][:count] = H.reshape(count, -1)
        output_items[2][:count] = variance
        return count
