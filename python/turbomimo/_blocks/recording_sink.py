# SPDX-License-Identifier: GPL-3.0-or-later
"""A file sink that owns up to a failed write."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._base.lifetimes import PythonBlock


class RecordingSink(PythonBlock):
    """Takes vectors of one sample for each channel. After a failure, which `error` then holds,
    the file ends on a whole vector and the rest of the stream is discarded."""

    def __init__(self, path: Path, channels: int) -> None:
        super().__init__("recording_sink", [(np.complex64, (channels,))], None)
        self.error: OSError | None = None
        self._vector_bytes, self._bytes = 8 * channels, 0
        self._file = path.open("wb", buffering=0)

    @property
    def written(self) -> int:
        """Samples of each channel."""
        return self._bytes // self._vector_bytes

    def work(self, inputs: list[Any], outputs: list[Any]) -> int:
        rest = memoryview(inputs[0].view(np.uint8).reshape(-1))
        try:
            while rest and not self.error:
                count = self._file.write(rest)
                self._bytes, rest = self._bytes + count, rest[count:]
        except OSError as error:
            self.error = error
            with suppress(OSError):
                self._file.truncate(self.written * self._vector_bytes)
        except ValueError:  # closed, while a flowgraph that would not stop runs on
            pass
        return len(inputs[0])

    def close(self) -> None:
        try:
            self._file.close()
        except OSError as error:  # a network's file system may only tell now
            self.error = self.error or error
