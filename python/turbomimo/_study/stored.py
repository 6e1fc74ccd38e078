# SPDX-License-Identifier: GPL-3.0-or-later
"""What a results file says, without the link that made it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arguments import whole
from .._channel.models import MODEL_NAMES, channel_model
from .._detect import LABELLINGS, qam
from .._io.writing import File
from .journal import read_journal
from .limit import Demand
from .link import digest, ebn0_offset
from .tally import Row


@dataclass(frozen=True)
class StoredSweep:
    settings: dict[str, Any]
    rows: list[Row]

    @staticmethod
    def read(file: File) -> "StoredSweep":
        settings, totals = read_journal(Path(file))
        try:
            sizes = ("info_bits", "vectors", "rx_antennas")
            bits, vectors, rx = (whole(name, settings[name], 1) for name in sizes)
            counts = [whole("iterations", count, 1, 64) for count in settings["iterations"]]
            # A search for a target runs each count at SNRs of its own.
            rows = [
                total.row(snr_db, count, bits, vectors, ebn0_offset(bits, vectors, rx))
                for (snr_db, most), total in sorted(totals.items())
                for count in ([most] if "target_fer" in settings else counts)
            ]
        except (ValueError, TypeError, LookupError, ArithmeticError) as error:
            raise ValueError(f"{file} is damaged: {type(error).__name__}: {error}") from error
        return StoredSweep(settings, rows)

    def demand(self) -> Demand | None:
        """None where the file has only a digest of what the limit depends on."""
        settings = self.settings
        if settings.get("channel") not in MODEL_NAMES or not self._equal_powers():
            return None
        shape = (settings["channel"], settings["rx_antennas"], settings.get("streams"))
        model = channel_model(*shape, settings.get("spacing", 1.0), settings.get("los", False))
        vectors = whole("vectors", settings["vectors"], 1, 2**24)
        return Demand(model, vectors, settings["info_bits"], np.ones(model.streams))

    def _equal_powers(self) -> bool:
        sizes, _, known = str(self.settings.get("points")).partition(":")
        try:
            return "/" not in sizes or any(
                digest(np.hstack([qam(int(size), labels) for size in sizes.split("/")])) == known
                for labels in LABELLINGS
            )
        except ValueError:  # no size of QAM
            return False


def read_sweep(file: File) -> list[Row]:
    """The error rates in a results file of `simulate` or `operating_points`, as `simulate`'s rows.

    The file is left as it is. It may be unfinished, or still being written.
    """
    return StoredSweep.read(file).rows
