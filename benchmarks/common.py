# SPDX-License-Identifier: GPL-3.0-or-later
"""What the benchmarks share."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import turbomimo as tm
from gnuradio.turbomimo import _air

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("TURBOMIMO_DATA", ROOT.parent / "shared" / "data"))


def print_machine() -> None:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.split(":")[1] for line in lines if line.startswith("model name")), "")
    print(f"{model.strip()}, {os.cpu_count()} cores, {tm.instruction_set()}\n")


def wide_sets() -> list[str]:
    return [name for name in tm.instruction_sets() if "avx" in name] or [tm.instruction_set()]


def seconds(work: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    started = clock()
    work()
    return clock() - started


def traffic(mcs: int, length: int, snr_db: float, packets: int, spread_db: float = 0) -> Any:
    """Packets 16 us apart, each through a TGn C channel of its own, as (antennas, samples).

    Their SNRs are scattered evenly over `spread_db` on either side of `snr_db`.
    """
    rng = np.random.default_rng(1)
    model = tm.channel_model("tgn-c", mcs // 8 + 1, mcs // 8 + 1)
    heard = [
        _air.over_the_air(
            tm.wifi_modulate(rng.bytes(length - 4), mcs),
            _air.draw_paths(model, rng),
            snr_db + spread_db * (2 * (0.618034 * number % 1) - 1),
            rng,
            cfo_hz=rng.uniform(-1e5, 1e5),
        )
        for number in range(packets)
    ]
    return np.concatenate(heard, axis=1)
