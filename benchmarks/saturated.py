# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings of a channel that is never idle, and what `turbomimo decode` spends on them."""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, field
from functools import partial
from pathlib import Path
from statistics import median_low
from typing import Any

import numpy as np
from gnuradio import turbomimo as tm
from gnuradio.turbomimo import _air
from gnuradio.turbomimo._channel.models import complex_normal
from gnuradio.turbomimo._cli.decode import configure
from gnuradio.turbomimo._cli.own_link import own_link_from

PACKETS = 200
DELAY_SPREAD = 30e-9


@dataclass(frozen=True)
class Signal:
    name: str
    modulate: Callable[[bytes], Any]
    snr_db: float
    width: int = 20
    flags: Sequence[str] = field(default_factory=tuple)
    """For `decode`."""
    length: int = 1500

    def samples(self) -> Any:
        """Packets 16 us apart, each through Rayleigh multipath of its own."""
        rng = np.random.default_rng(1)
        delays = np.arange(0, 10 * DELAY_SPREAD, 1e-6 / self.width)
        powers = np.exp(-delays / DELAY_SPREAD)
        heard = []
        for _ in range(PACKETS):
            sent = self.modulate(rng.bytes(self.length - 4))
            gains = complex_normal(rng, (len(delays), len(sent), len(sent)))
            paths = _air.Paths(gains * np.sqrt(powers / powers.sum())[:, None, None], delays)
            offset = rng.uniform(-1e5, 1e5)
            heard.append(_air.over_the_air(sent, paths, self.snr_db, rng, offset, 0, self.width))
        return np.concatenate(heard, axis=1)


@dataclass(frozen=True)
class Noise:
    antennas: int
    flags: Sequence[str] = ()

    @property
    def name(self) -> str:
        return f"Noise alone, {self.antennas} antennas"

    def samples(self) -> Any:
        noise = complex_normal(np.random.default_rng(1), (self.antennas, 1 << 20), 1e-3)
        return noise.astype(np.complex64)


def wifi(mcs: int, snr_db: float, width: int = 20, length: int = 1500, **mode: Any) -> Signal:
    name = f"VHT {mcs}x{mode['streams']}" if mode.get("vht") else f"MCS {mcs}"
    name += f", {width} MHz" * (width > 20) + ", LDPC" * mode.get("ldpc", False)
    flags = ("--width", str(width), "--rate", f"{width}e6") if width > 20 else ()
    modulate = partial(tm.wifi_modulate, mcs=mcs, width=width, **mode)
    name += f", {length} bytes" * (length != Signal.length)
    return Signal(f"{name}, {snr_db:g} dB", modulate, snr_db, width, flags, length)


def own_link(streams: int, snr_db: float, *more_flags: str) -> Signal:
    """The command's own choices: 16-QAM on 64 tones, at rate 1/2."""
    flags = ("--link", "--streams", str(streams), *more_flags)
    parser = argparse.ArgumentParser()
    configure(parser)
    link = own_link_from(parser.parse_args(["-", *flags]))
    assert link is not None
    modulate = partial(tm.ofdm_modulate, fmt=link.fmt, ofdm=link.ofdm)
    return Signal(f"{' '.join(flags)}, {snr_db:g} dB", modulate, snr_db, flags=flags)


def write_files(folder: Path, samples: Any, copies: int) -> list[Path]:
    """A file of 16-bit samples for each antenna."""
    folder.mkdir(exist_ok=True)
    files = [folder / f"{antenna}.ci16" for antenna in range(len(samples))]
    for file, antenna in zip(files, samples, strict=True):
        integers = np.round(8000 * antenna.view(np.float32)).astype("<i2").tobytes()
        with file.open("wb") as out:
            out.writelines([integers] * copies)
            os.fsync(out.fileno())
    return files


@dataclass(frozen=True)
class Cost:
    cpu: float
    wall: float
    delivered: int

    @staticmethod
    def median(costs: Sequence["Cost"]) -> "Cost":
        return Cost(*map(median_low, zip(*map(astuple, costs), strict=True)))

    def less(self, start_up: "Cost") -> "Cost":
        return Cost(self.cpu - start_up.cpu, self.wall - start_up.wall, self.delivered)


def decode(
    files: Sequence[Path],
    flags: Sequence[str] = (),
    python: Path | str = sys.executable,
    instruction_set: str = "",
    watch: Callable[[int], None] | None = None,
    start: Sequence[str] = ("-m", "turbomimo_command"),
) -> Cost:
    """Runs the command. `watch` is given its process id, and returns once it has ended."""
    lines = files[0].with_name("packets.json")
    with lines.open("wb") as out:
        started = time.perf_counter()
        process = subprocess.Popen(
            [python, *start, "decode", *files, "--json", *flags],
            env=os.environ | {"TURBOMIMO_ISA": instruction_set or tm.instruction_set()},
            stdout=out,
            stderr=subprocess.DEVNULL,
        )
        if watch:
            watch(process.pid)
        _, status, used = os.wait4(process.pid, 0)
        wall = time.perf_counter() - started
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return Cost(used.ru_utime + used.ru_stime, wall, lines.read_bytes().count(b'_ok": true'))
