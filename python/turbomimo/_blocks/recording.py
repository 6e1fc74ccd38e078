# SPDX-License-Identifier: GPL-3.0-or-later
"""A recording as a flowgraph's source."""

from collections.abc import Iterator, Sequence
from typing import Any

from gnuradio import gr

from .._base.arguments import Array, real, whole
from .._base.streaming import chunk_source
from .._io.formats import open_recording
from .._io.one_channel import checked_offset, tuned
from .._io.resampling import Resampling


class recording_source(gr.hier_block2):
    """Any file that `open_recording` opens; a stream per antenna out, tuned and resampled.

    Args:
        antennas: the number of outputs, which must be what the files hold. A lone raw file
            is taken to interleave them.
        output_rate: what the receiver takes. 0 keeps the recording's own rate.
        offset: the hertz above the recording's centre that become the output's centre.
        options: go to `open_recording`.
    """

    def __init__(
        self,
        files: Any,
        antennas: int = 1,
        output_rate: float = 20e6,
        offset: float = 0,
        repeat: bool = False,
        **options: Any,
    ) -> None:
        count, output_rate = whole("antennas", antennas, 1, 64), real("output_rate", output_rate)
        recording = open_recording(files, **options)
        if count > 1 and [track.described for track in recording._tracks] == [False]:
            options["channels"] = options.get("channels") or count
            recording = open_recording(files, **options)
        if recording.antennas != count:
            raise ValueError(f"antennas is {count}, but the recording has {recording.antennas}")
        rate = recording.rate or output_rate or 20e6
        resampling = Resampling(rate, output_rate or rate)
        offset = checked_offset(real("offset", offset), rate)
        super().__init__(
            "recording_source",
            gr.io_signature(0, 0, 0),
            gr.io_signature(count, count, gr.sizeof_gr_complex),
        )

        def chunks() -> Iterator[Sequence[Array]]:
            while True:
                chunk = None
                for chunk in recording._stored_chunks():
                    yield chunk
                if chunk is None or not repeat:
                    return

        def stopped(error: BaseException) -> None:
            gr.logger("recording_source").error(f"stopped early: {error}")

        self.recording = recording
        self._source = chunk_source(
            count, tuned(chunks(), offset, resampling), stopped, full_scale=recording._full_scale
        )
        for port in range(count):
            filters = [resampling.block()] if resampling.needed else []
            self.connect((self._source, port), *filters, (self, port))
