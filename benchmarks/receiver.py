# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo decode` on files, start-up included, and the latency of a live receiver.

The peer is the radio's clock: real time is 20 MS/s per antenna.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import print_machine, seconds, traffic, wide_sets
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._channel.models import complex_normal
from gnuradio.turbomimo._cli.output import print_table
from paced import run_paced

ROUNDS = 3


def decode(files: list[Path], instruction_set: str, threads: int) -> None:
    command = [sys.executable, "-m", "turbomimo_command", "decode", *map(str, files), "--json"]
    subprocess.run(
        [*command, "--iterations", "4", "--threads", str(threads)],
        env=os.environ | {"TURBOMIMO_ISA": instruction_set},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        check=True,
    )


def measure(name: str, samples: Any, packets: int, million_samples: int, threads: int) -> list[str]:
    copies = million_samples * 10**6 // samples.shape[1]
    lost = packets - sum(packet["crc_ok"] for packet in tm.wifi_decode(samples))
    row = [name, f"{lost / packets:.1%}" if packets else "-"]
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{antenna}.ci16") for antenna in range(len(samples))]
        for file, antenna in zip(files, samples, strict=True):
            integers = np.round(8000 * antenna.view(np.float32)).astype("<i2").tobytes()
            with file.open("wb") as out:
                out.writelines([integers] * copies)
                os.fsync(out.fileno())
        speeds = []
        for instruction_set in wide_sets():
            times = [
                seconds(partial(decode, files, instruction_set, threads)) for _ in range(ROUNDS)
            ]
            speeds.append(copies * samples.shape[1] / np.median(times))
            row.append(f"{speeds[-1] / 1e6:.1f} ({speeds[-1] / 20e6:.2f}x)")
    if not packets:
        return [*row, "-", "-"]
    rate = 20e6 if speeds[0] > 24e6 else round(0.6 * speeds[0], -5)
    latency = run_paced(samples, rate, 3, threads=threads, adaptive=False).latency_ms
    return [
        *row,
        f"{rate / 1e6:g}",
        " / ".join(f"{t:.1f}" for t in np.percentile(latency, [50, 90, 99])),
    ]


def main() -> None:
    print_machine()
    rows = [
        measure("2x2 MCS 11, 300 bytes, 28 dB", traffic(11, 300, 28, 500), 500, 100, 1),
        measure("2x2 MCS 11, 1500 bytes, 28 dB", traffic(11, 1500, 28, 200), 200, 100, 1),
        measure(
            "2 antennas, noise",
            complex_normal(np.random.default_rng(0), (2, 10**6), 0.01),
            0,
            300,
            1,
        ),
        measure("4x4 MCS 27, 1000 bytes, 28 dB", traffic(27, 1000, 28, 300), 300, 30, 2),
        measure("4x4 MCS 27, 1000 bytes, 14 dB", traffic(27, 1000, 14, 300), 300, 8, 2),
    ]
    speeds = [f"MS/s, {name}" for name in wide_sets()]
    print_table(
        ["TGn C, 16 us apart", "errors", *speeds, "live MS/s", "latency ms, 50/90/99%"], rows
    )


if __name__ == "__main__":
    main()
