# SPDX-License-Identifier: GPL-3.0-or-later
"""A live receiver behind a source that keeps time, as a radio does."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._base.streaming import decode_chunks


@dataclass(frozen=True)
class Outcome:
    good_per_second: float
    dropped: int
    latency_ms: Any
    """From the last sample of each packet to its PDU."""
    source_delay: float
    """How far the receiver held the source back, as a share of the run."""


def run_paced(samples: Any, rate: float, duration: float, **options: Any) -> Outcome:
    """Loops over the samples at `rate`, in pieces of a millisecond."""
    step = int(rate / 1000)
    looped = np.concatenate([samples, samples[:, :step]], axis=1)
    started = lateness = 0.0

    def chunks() -> Iterator[Any]:
        nonlocal started, lateness
        started = time.monotonic()
        for sent in range(0, int(rate * duration), step):
            lateness = time.monotonic() - started - (sent + step) / rate
            time.sleep(max(0, -lateness))
            first = sent % samples.shape[1]
            yield looped[:, first : first + step]

    results: list[tuple[float, float, bool]] = []

    def keep(packets: list[dict[str, Any]]) -> None:
        results.extend(
            ((p["start"] + p["samples"]) / rate, p["arrived"], p["crc_ok"]) for p in packets
        )

    receiver = tm.wifi_receiver(len(samples), live=True, **options)
    decode_chunks(chunks(), receiver, keep)
    ended, arrived, good = np.transpose(results)
    settled = (arrived - started > duration / 3) & (arrived - started < duration)
    return Outcome(
        float(np.sum(good[settled]) / (2 * duration / 3)),
        receiver.stats()["front_end"]["dropped_packets"],
        1e3 * (arrived - started - ended)[settled],
        max(0, lateness) / duration,
    )
