# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing SigMF recordings, whose metadata the sigmf package checks."""

from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from .._base.optional import require

VERSION = 1
"""Of the "turbomimo" extension, which has the one key "turbomimo:bandwidth"."""
META, DATA = ".sigmf-meta", ".sigmf-data"


def _sigmf() -> Any:
    return require("sigmf", "SigMF", "pip install sigmf")


def _base(name: str) -> str:
    return name.removesuffix(META).removesuffix(DATA)


def start_recording(
    name: str, channels: int, rate: float, bandwidth: float, frequency: float
) -> Path:
    """Writes the metadata, and returns where the interleaved cf32 samples belong.

    The metadata comes first, so that a recording which is cut short still opens.
    """
    base = _base(name).removesuffix(".sigmf")
    for path in (base + META, base + DATA):
        if Path(path).exists():
            raise FileExistsError(f"{path} exists; name another recording")
    extension = {"name": "turbomimo", "version": f"{VERSION}.0.0", "optional": True}
    described = _sigmf().SigMFFile(
        global_info={
            "core:datatype": "cf32_le",
            "core:sample_rate": rate,
            "core:num_channels": channels,
            "core:recorder": "gr-turbomimo",
            "core:extensions": [extension],
            "turbomimo:bandwidth": bandwidth,
        }
    )
    now = datetime.now(timezone.utc).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    described.add_capture(0, {"core:frequency": frequency, "core:datetime": now})
    described.validate()
    Path(base + META).write_text(described.dumps() + "\n")
    Path(base + DATA).touch()
    return Path(base + DATA)
