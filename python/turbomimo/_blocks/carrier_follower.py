# SPDX-License-Identifier: GPL-3.0-or-later
"""Bringing a narrow signal to the centre of a wider stream. Needs SciPy, so import it late."""

import math
import time
from collections import deque

import numpy as np
import pmt
from gnuradio import gr

from .._base.arguments import Array
from .._base.lifetimes import GeneralPythonBlock
from .._io.one_channel import dc_offset
from .._survey.preambles import SAME_CHANNEL, Preamble, find_preambles, lies_inside
from .._survey.waveforms import Waveform

_BATCH = 1 << 15  # samples searched at once, which repays NumPy's overhead
_HOLD = 1.0  # seconds of silence, after which another link may take over
_REST = 0.25  # seconds for which a live follower trusts its last sighting
_PATIENCE = 0.1  # seconds without input, after which what was held back goes on
_DC_STEP = 0.1  # a batch that a packet fills gives DC only to about -35 dB
_SHARE, _ALLOWANCE = 0.5, 1.0  # of the time that a live search may take; seconds that it may save


class carrier_follower(GeneralPythonBlock):
    """A stream per antenna in and out, shifted so that the signal's last preamble is centred.

    It looks ahead, so the packet that shows a new offset is not lost. Each change has a tag
    "carrier_shift", in cycles per sample of the signal, which front ends add to "cfo_hz". Of
    several links in the stream, the one nearest to the centre is followed.
    """

    def __init__(
        self, antennas: int, rate: float, bandwidth: float, waveform: Waveform, live: bool
    ) -> None:
        super().__init__("carrier_follower", [np.complex64] * antennas, [np.complex64] * antennas)
        self.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        self._antennas, self._rate, self._width = antennas, rate, bandwidth
        self._waveform, self._live = waveform, live
        self._span = math.ceil(waveform.span * rate / bandwidth)
        self._reset()

    def _reset(self) -> None:
        self._held: list[Array] = []
        self._ready: deque[Array] = deque()
        self._position = 0
        """Of the first sample that is held."""
        self._offset, self._phase = 0.0, 0.0
        self._carrier: Array = np.ones(0, np.complex64)
        self._dc = np.zeros((self._antennas, 1), np.complex64)
        self._heard_at, self._rests_until = -math.inf, 0.0
        self._arrived = self._credited = time.monotonic()
        self._credit = _ALLOWANCE

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [int(not (self._held or self._ready))] * ninputs

    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        count = 0 if self._ready else min(map(len, input_items))
        if count:
            if self.nitems_read(0) == 0:  # each run of the flowgraph counts afresh
                self._reset()
            self._held.append(np.array([samples[:count] for samples in input_items]))
            self._arrived = time.monotonic()
            self._advance(pausing=False)
            self.consume_each(count)
        elif not self._ready:
            if time.monotonic() - self._arrived < _PATIENCE:
                time.sleep(1e-3)
            else:
                self._advance(pausing=True)
        if not self._ready:
            return 0
        piece, room = self._ready.popleft(), len(output_items[0])
        if piece.shape[1] > room:
            self._ready.appendleft(piece[:, room:])
        for out, samples in zip(output_items, piece[:, :room], strict=True):
            out[: len(samples)] = samples
        return min(int(piece.shape[1]), room)

    def _may_search(self) -> bool:
        if not self._live:
            return True
        now = time.monotonic()
        self._credit = min(_ALLOWANCE, self._credit + _SHARE * (now - self._credited))
        self._credited = now
        return self._position >= self._rests_until and self._credit > 0

    def _advance(self, pausing: bool) -> None:
        """Passes on what is held, but for as much as may be a preamble's beginning."""
        searching = self._may_search()
        ahead = self._span if searching and not pausing else 0
        if ahead and sum(piece.shape[1] for piece in self._held) < max(_BATCH, 4 * ahead):
            return
        samples = self._held[0] if len(self._held) == 1 else np.hstack(self._held)
        end, done = samples.shape[1] - ahead, 0
        self._held = [samples[:, end:]] if ahead else []
        for preamble in self._search(samples) if searching else ():
            place = self._place_of_move(preamble) if preamble.before < end else None
            if place is not None:
                self._pass_on(samples[:, done:place])
                done = max(done, place)
                self._tune(preamble.offset, self._position + done)
        if self._offset and searching:
            found = np.array([[dc_offset(antenna)] for antenna in samples], np.complex64)
            self._dc += (found - self._dc) * (_DC_STEP if self._dc.any() else 1)
        self._pass_on(samples[:, done:end])
        self._position += end

    def _search(self, samples: Array) -> list[Preamble]:
        """The preambles of the link that is nearest to the centre, in order."""
        began, rate, width = time.monotonic(), self._rate, self._width
        found = find_preambles(samples, rate, width, self._waveform, preferred=0)
        self._credit -= time.monotonic() - began
        found = [preamble for preamble in found if lies_inside(preamble.offset, rate, width)]
        nearest = min((preamble.offset for preamble in found), key=abs, default=0)
        link = [preamble for preamble in found if abs(preamble.offset - nearest) < width / 2]
        return sorted(link, key=lambda preamble: preamble.before)

    def _place_of_move(self, preamble: Preamble) -> int | None:
        """Where in the samples to tune to it, if at all."""
        place = max(preamble.before, 0)
        distance = abs(preamble.offset - self._offset) / self._width
        silent = self._position + place - self._heard_at > _HOLD * self._rate
        # Two links that overlap cannot both be on the air, so that one is the same link.
        if not (distance < 0.9 or silent or abs(preamble.offset) < abs(self._offset)):
            return None
        self._heard_at = self._position + place
        if abs(preamble.offset) < self._width / 2:  # then no other link can be nearer
            self._rests_until = self._heard_at + _REST * self._rate
        if distance <= SAME_CHANNEL:
            return None
        return 0 if silent else place  # the search may have missed some before it

    def _tune(self, offset: float, position: int) -> None:
        self._offset, self._carrier = offset, self._carrier[:0]
        shift = pmt.from_double(offset / self._width)
        self.add_item_tag(0, position, pmt.intern("carrier_shift"), shift)

    def _pass_on(self, samples: Array) -> None:
        length, step = samples.shape[1], -self._offset / self._rate
        if length and step:
            if len(self._carrier) < length:
                turns = step * np.arange(2 * length)
                self._carrier = np.exp(2j * np.pi * turns).astype(np.complex64)
            carrier = self._carrier[:length] * np.complex64(np.exp(2j * np.pi * self._phase))
            self._phase = (self._phase + step * length) % 1
            with np.errstate(all="ignore"):  # the front end counts bad samples
                samples = (samples - self._dc) * carrier
        if length:
            self._ready.append(samples)
