# SPDX-License-Identifier: GPL-3.0-or-later
"""`rx --record`."""

from collections import deque
from typing import Any

from gnuradio import blocks, gr

from .._blocks.recording_sink import RecordingSink
from .._io.recorder import Recorder
from .._io.timeline import Stretch

_BUFFER_BYTES = 1 << 25
"""0.1 s of two channels at 20 MS/s, in which the disk or Python's lock may be busy."""


class LiveRecording:
    """Writes a block's outputs to a recording, which opens however it ends."""

    def __init__(self, recorder: Recorder, flowgraph: Any, source: Any, channels: int) -> None:
        self._recorder, self._sink = recorder, RecordingSink(recorder.data, channels)
        self._unmarked: deque[Stretch] = deque()
        self._metadata_error: OSError | None = None
        interleave = blocks.streams_to_vector(gr.sizeof_gr_complex, channels)
        # A power of two of items is a whole number of pages for any number of channels.
        items = _BUFFER_BYTES // gr.sizeof_gr_complex >> (channels - 1).bit_length()
        interleave.set_min_output_buffer(0, items)
        flowgraph.connect(interleave, self._sink)
        for port in range(channels):
            flowgraph.connect((source, port), (interleave, port))

    @property
    def error(self) -> OSError | None:
        if not (failure := self._sink.error):
            return self._metadata_error
        kept = self._sink.written
        return OSError(
            f"cannot write {self._recorder.data}: {failure.strerror}. "
            + (f"Its first {kept} samples are kept." if kept else "Nothing was recorded.")
        )

    def mark(self, stretches: list[Stretch]) -> None:
        """Each waits for its first sample to be written, or SigMF would point past the end."""
        self._unmarked.extend(stretches)
        try:
            while self._unmarked and self._unmarked[0].start < self._sink.written:
                self._recorder.mark(self._unmarked.popleft())
        except OSError as error:
            self._metadata_error = error

    def close(self) -> None:
        """An empty recording is removed, so that it does not stand in the next one's way."""
        self._sink.close()
        if not self._sink.written:
            return self._recorder.remove()
        self.mark([])
        try:
            self._recorder.save()
        except OSError as error:
            self._metadata_error = error
