# SPDX-License-Identifier: GPL-3.0-or-later
"""Blocks that show what any receiver is doing. Each one's `widget()` makes its Qt widget.

A block only keeps its newest messages, and the widget fetches them on a timer. So a busy machine
draws less often, but never falls behind, and never holds the receiver up.
"""

import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import pmt
from gnuradio import blocks, gr

from .._base.arguments import Array, real, whole
from .._base.lifetimes import HierBlock, PythonBlock
from .._base.optional import from_distribution
from . import link_reports, pdus
from .packet_tally import PacketTally

T = TypeVar("T")
_TOTALS = "{arrived:,} packets, {failed:,} failed, {lost:,} never came: {error_rate:.1%} errors"


def _widgets() -> Any:
    from_distribution("PyQt5.QtCore", "A Qt display")
    from_distribution("pyqtgraph", "A Qt display")
    from . import widgets  # noqa: PLC0415  (flowgraphs with no window must load without Qt)

    return widgets


class _Display(PythonBlock):
    def __init__(self, port: str, kept: int) -> None:
        super().__init__(type(self).__name__, None, None)
        self._newest: deque[Any] = deque(maxlen=kept)
        self._counts = {"messages": 0, "bad_messages": 0}
        self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), self._take)

    def stats(self) -> dict[str, int]:
        return dict(self._counts)

    def _take(self, message: Any) -> None:
        self._counts["messages"] += 1
        self._newest.append([message, None])

    def _read(self, reader: Callable[[Any], T]) -> list[T]:
        """The kept messages, each converted once. A malformed one is counted and left out."""
        kept = self._newest.copy()
        for slot in kept:
            message, slot[0] = slot[0], None
            if message is not None:
                try:
                    slot[1] = reader(message)
                except pdus.MALFORMED:
                    self._counts["bad_messages"] += 1
        return [value for _, value in kept if value is not None]


class packet_list(_Display):
    """Lists the last `rows` PDUs on "pdus", a line each, under their `totals`.

    With the receiver's "stats" connected too, the losses of a transmitter in the same flowgraph
    show though nothing arrives.
    """

    def __init__(self, rows: int = 100) -> None:
        super().__init__("pdus", whole("rows", rows, 1, 10_000))
        self._tally = PacketTally()
        self.message_port_register_in(pmt.intern("stats"))
        self.set_msg_handler(pmt.intern("stats"), self._take_stats)

    def stats(self) -> dict[str, int]:
        return super().stats() | {"failed": self._tally.failed}

    def _take(self, message: Any) -> None:
        with suppress(*pdus.MALFORMED):  # it is counted when it is shown
            pdus.count_pdu(self._tally, message)
        super()._take(message)

    def _take_stats(self, message: Any) -> None:
        try:
            pdus.count_missed(self._tally, message)
        except pdus.MALFORMED:
            self._counts["bad_messages"] += 1

    def totals(self) -> dict[str, float]:
        """The packets that "arrived", "failed" of those and were "lost", and the "error_rate"."""
        names = ("arrived", "failed", "lost", "error_rate")
        return {name: getattr(self._tally, name) for name in names}

    def lines(self) -> list[str]:
        """Oldest first."""
        return self._read(pdus.summary)

    def widget(self, title: str = "Packets") -> Any:
        def text() -> str:
            totals = _TOTALS.format(**self.totals()) if any(self.totals().values()) else "None yet"
            return "\n".join([totals, pdus.SUMMARY_HEADER, *reversed(self.lines())])

        return _widgets().text_panel(title, text, len(pdus.SUMMARY_HEADER) + 24)


class counter_list(_Display):
    """Shows the counters of the last message on "stats" that are not zero."""

    def __init__(self) -> None:
        super().__init__("stats", 1)

    def counters(self) -> dict[str, float]:
        def read(message: Any) -> dict[str, float]:
            values = pmt.to_python(message)
            if not isinstance(values, dict):
                raise TypeError("counters come as a dictionary")
            return {str(k): v for k, v in values.items() if isinstance(v, int | float)}

        return next(iter(self._read(read)), {})

    def widget(self, title: str = "Counters") -> Any:
        def text() -> str:
            shown = sorted(item for item in self.counters().items() if item[1])
            lines = (f"{name:<18}{round(value, 2):>16,}" for name, value in shown)
            return "\n".join(lines) or "No samples yet"

        return _widgets().text_panel(title, text, 36)


class link_status(_Display):
    """Shows a `link_node`'s "stats" in both directions, and plots the last minute's goodput."""

    def __init__(self) -> None:
        super().__init__("stats", 240)

    def text(self) -> str:
        reports = self._read(link_reports.read)
        return reports[-1].text if reports else "No report yet"

    def curves(self) -> dict[str, tuple[Array, Array]]:
        """By direction, the reports' times in seconds ago, and the goodput in Mb/s."""
        reports = self._read(link_reports.read)
        times = np.arange(1 - len(reports), 1) * link_reports.PERIOD
        return {
            "Sent": (times, np.array([each.sent_mbps for each in reports])),
            "Received": (times, np.array([each.received_mbps for each in reports])),
        }

    def widget(self, title: str = "Link") -> Any:
        widgets = _widgets()
        panel = widgets.text_panel(title, self.text, link_reports.COLUMNS, link_reports.LINES)
        plot = widgets.line_plot("Goodput", self.curves, "Time (s)", "Mb/s", (-60, 0))
        panel.layout().addWidget(plot, 1)
        return panel


class channel_plot(_Display):
    """Plots the channel estimate of the last PDU on "pdus", for up to 4 antennas and streams."""

    def __init__(self) -> None:
        super().__init__("pdus", 1)

    def gains(self) -> Array:
        """(tones, antennas, streams), in dB over the noise; empty until a PDU brings some."""
        newest = self._read(lambda pdu: pdus.matrices(pdu, "channel_estimate"))
        H = newest[0] if newest else None
        return np.empty((0, 0, 0)) if H is None else pdus.gains_db(H)

    def widget(self, title: str = "Channel estimate") -> Any:
        def curves() -> dict[str, tuple[Array, Array]]:
            gains = self.gains()[:, :4, :4]
            tones = np.arange(len(gains))
            return {f"h{a}{s}": (tones, gains[:, a, s]) for a, s in np.ndindex(gains.shape[1:])}

        return _widgets().line_plot(title, curves, "Data tone", "Gain (dB)")


class constellation_plot(_Display):
    """Plots each stream's symbols, from the last `frames` samples on a receiver's "vectors".

    They are equalised by linear MMSE, so the search may decode what looks like a cloud here.
    """

    def __init__(self, frames: int = 2) -> None:
        super().__init__("vectors", whole("frames", frames, 1, 100))

    def symbols(self) -> list[Array]:
        """An array for each stream."""
        frames = self._read(pdus.equalised)
        return [
            np.concatenate([frame[:, stream] for frame in frames if frame.shape[1] > stream])
            for stream in range(max((frame.shape[1] for frame in frames), default=0))
        ]

    def widget(self, title: str = "Equalised symbols") -> Any:
        return _widgets().scatter_plot(
            title, lambda: {f"Stream {n}": (s.real, s.imag) for n, s in enumerate(self.symbols())}
        )


class history_plot(HierBlock):
    """Plots the latest value of each input, one for each of `labels`, over the last `seconds`.

    With a `floor` above 0 the axis is logarithmic, from there to 1, and zero is drawn at the floor.
    """

    def __init__(self, labels: Sequence[str], seconds: float = 60, floor: float = 1e-4) -> None:
        if isinstance(labels, str) or not 1 <= len(set(labels)) == len(labels) <= 10:
            raise ValueError(f"labels must be a list of 1 to 10 different names, not {labels!r}")
        if not 0 < real("seconds", seconds) <= 86_400:
            raise ValueError(f"seconds must be above 0 and at most 86400, not {seconds}")
        if not 0 <= real("floor", floor) < 1:
            raise ValueError(f"floor must be 0 (linear), or between 0 and 1, not {floor}")
        inputs = gr.io_signature(len(labels), len(labels), gr.sizeof_float)
        super().__init__("history_plot", inputs, gr.io_signature(0, 0, 0))
        self._seconds, self._floor = float(seconds), float(floor)
        self._probes = {str(label): blocks.probe_signal_f() for label in labels}
        self._past: deque[list[float]] = deque()
        for port, probe in enumerate(self._probes.values()):
            self.connect((self, port), probe)

    def curves(self) -> dict[str, tuple[Array, Array]]:
        """Takes a reading. Returns, by label, the readings' times in seconds ago, and values."""
        now = time.monotonic()
        if not self._past or now - self._past[-1][0] >= self._seconds / 2000:
            self._past.append([now, *(probe.level() for probe in self._probes.values())])
        while self._past[0][0] < now - self._seconds:
            self._past.popleft()
        times, *values = np.array(self._past).T
        return {
            label: (times - now, np.maximum(value, self._floor) if self._floor else value)
            for label, value in zip(self._probes, values, strict=True)
        }

    def widget(self, title: str = "Error rates") -> Any:
        label = "Rate (0 at the bottom)" if self._floor else ""
        span = (-self._seconds, 0)
        return _widgets().line_plot(title, self.curves, "Time (s)", label, span, self._floor)
