# SPDX-License-Identifier: GPL-3.0-or-later
"""The SigMF recordings that `rx` and `tx` write."""

import json
import time
from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from .._base.optional import require
from .resampling import Resampling
from .sigmf_files import DATA, LINK_VERSION, META, VERSION
from .timeline import Stretch

_SAVE_INTERVAL = 1.0


def recording_paths(name: str) -> tuple[Path, Path]:
    """The metadata's and the samples'."""
    base = name.removesuffix(META).removesuffix(DATA).removesuffix(".sigmf")
    return Path(base + META), Path(base + DATA)


def check_recording(name: str, overwrite: bool) -> None:
    for path in recording_paths(name):
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists; name another recording, or give --overwrite")


class Recorder:
    """Keeps a recording's metadata. Its interleaved cf32 samples belong in `data`."""

    def __init__(self, name: str, fields: dict[str, Any], frequency: float | None) -> None:
        self._meta, self.data = recording_paths(name)
        self._tuning = {} if frequency is None else {"core:frequency": frequency}
        described = require("sigmf", "SigMF", "pip install sigmf").SigMFFile(global_info=fields)
        described.validate()
        self._metadata = json.loads(described.dumps())
        self._saved = -_SAVE_INTERVAL
        self.mark(Stretch(0, None, time.time_ns()))

    def mark(self, stretch: Stretch) -> None:
        """Starts a capture, which is SigMF's way to show a gap, and annotates the gap."""
        seconds, nanoseconds = divmod(stretch.time_ns, 10**9)
        moment = datetime.fromtimestamp(seconds, timezone.utc).strftime("%Y-%m-%dT%H:%M:%S")
        place = {"core:sample_start": stretch.start}
        capture = place | self._tuning | {"core:datetime": f"{moment}.{nanoseconds:09d}Z"}
        if stretch.global_index is not None:
            capture["core:global_index"] = stretch.global_index
        if stretch.start == 0:
            self._metadata["captures"] = [capture]
        else:
            self._metadata["captures"].append(capture)
            self._metadata["annotations"].append(
                place | {"core:sample_count": 0, "core:label": "overflow"}
            )
        if stretch.start == 0 or time.monotonic() - self._saved > _SAVE_INTERVAL:
            self.save()

    def save(self) -> None:
        """A failure leaves the metadata as it was last saved."""
        draft = self._meta.with_name(self._meta.name + ".new")
        try:
            draft.write_text(json.dumps(self._metadata, indent=4) + "\n")
            draft.replace(self._meta)
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            raise OSError(f"cannot write {self._meta}: {error.strerror}") from error
        self._saved = time.monotonic()

    def remove(self) -> None:
        self._meta.unlink(missing_ok=True)
        if self.data.is_file() and not self.data.is_symlink():
            self.data.unlink()


def start_recording(
    name: str,
    channels: int,
    resampling: Resampling,
    frequency: float | None,
    overwrite: bool = False,
    link: dict[str, Any] | None = None,
) -> Recorder:
    """Writes the metadata first, so that a recording which is cut short still opens."""
    check_recording(name, overwrite)
    version = LINK_VERSION if link else VERSION
    fields = {
        "core:datatype": "cf32_le",
        "core:sample_rate": resampling.rate,
        "core:num_channels": channels,
        "core:recorder": "gr-turbomimo",
        "core:extensions": [{"name": "turbomimo", "version": version, "optional": True}],
        "turbomimo:bandwidth": resampling.lane_rate,
    }
    if link:
        fields["turbomimo:link"] = link
    recorder = Recorder(name, fields, frequency)
    recorder.data.write_bytes(b"")
    return recorder
