# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo decode` on a saturated channel, less its start-up, and a live receiver's latency.

The peers are the first release, built from git history, and the radio's clock.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import print_machine, wide_sets
from gnuradio.turbomimo._cli.output import print_table
from paced import run_paced
from release import FIRST_RELEASE, built_release
from saturated import PACKETS, Cost, Signal, decode, own_link, wifi, write_files

RELEASED = [(11, 28), (15, 34), (27, 28), (31, 38), (27, 15)]
"""MCS and SNR."""
BLOCKS = ("chunk_source", "wifi_front_end", "sphere_detector", "bcjr_decoder")


def in_turns(rounds: int, *timers: Callable[[], list[Cost]]) -> list[Cost]:
    """The median of each, less its start-up. They take turns, so a busy host slows them alike."""
    results = [[timer() for timer in timers] for _ in range(rounds)]
    return [
        Cost.median([long for long, _ in pairs]).less(Cost.median([short for _, short in pairs]))
        for pairs in zip(*results, strict=True)
    ]


class Bench:
    """One signal's files: a long recording, and one so short that it shows only the start-up."""

    def __init__(self, signal: Signal, folder: Path, rounds: int) -> None:
        samples = signal.samples()
        copies = 8 if signal.snr_db < 20 else 25
        self.files = write_files(folder / "long", samples, copies)
        self._short = write_files(
            folder / "short", samples[:, : 4 * samples.shape[1] // PACKETS], 1
        )
        self.signal, self._rounds = signal, rounds
        self._samples, self.packets = copies * samples.shape[1], copies * PACKETS

    def pair(self, run: Callable[..., Cost]) -> list[Cost]:
        return [run(files, self.signal.flags) for files in (self.files, self._short)]

    def costs(self, *runs: Callable[..., Cost]) -> list[Cost]:
        return in_turns(self._rounds, *(partial(self.pair, run) for run in runs))

    def rate(self, seconds: float) -> str:
        return f"{self._samples / seconds / 1e6:.1f}"


@contextmanager
def bench_of(signal: Signal, rounds: int) -> Iterator[Bench]:
    with tempfile.TemporaryDirectory() as folder:
        yield Bench(signal, Path(folder), rounds)


def against_release(rounds: int) -> None:
    pythons = (built_release(), sys.executable)
    rows = []
    for mcs, snr_db in RELEASED:
        with bench_of(wifi(mcs, snr_db), rounds) as bench:
            for name in wide_sets():
                old, new = bench.costs(
                    *(partial(decode, python=python, instruction_set=name) for python in pythons)
                )
                rates = (bench.rate(old.cpu), bench.rate(new.cpu), f"{old.cpu / new.cpu:.2f}")
                rows.append([bench.signal.name, name, *rates, old.delivered, new.delivered])
    names = [f"MS/CPU-s, {FIRST_RELEASE}", "now", "ratio", f"delivered, {FIRST_RELEASE}", "now"]
    print_table(["signal", "set", *names], rows)


def ldpc(rounds: int) -> None:
    rows = []
    for mcs, snr_db in RELEASED:
        with (
            bench_of(wifi(mcs, snr_db), rounds) as plain,
            bench_of(wifi(mcs, snr_db, ldpc=True), rounds) as coded,
        ):
            both = in_turns(rounds, partial(plain.pair, decode), partial(coded.pair, decode))
            times = (f"{1e6 * cost.cpu / plain.packets:.0f}" for cost in both)
            ratio = f"{both[1].cpu / both[0].cpu:.2f}"
            rows.append([plain.signal.name, *times, ratio, *(cost.delivered for cost in both)])
    names = ["us a packet, convolutional", "LDPC", "ratio", "delivered, convolutional", "LDPC"]
    print_table(["signal", *names], rows)


def other_modes(rounds: int) -> None:
    signals = [wifi(11, 28, 40), wifi(27, 28, 40)]
    signals += [wifi(3, 28, 80, vht=True, streams=streams) for streams in (2, 4)]
    signals += [own_link(2, 28), own_link(4, 28), own_link(4, 28, "--code", "wifi-1944-1/2")]
    rows = []
    for signal in signals:
        with bench_of(signal, rounds) as bench:
            costs = bench.costs(*(partial(decode, instruction_set=name) for name in wide_sets()))
            share = f"{costs[0].delivered / bench.packets:.1%}"
            rows.append([signal.name, *(bench.rate(cost.cpu) for cost in costs), share])
    print_table(["signal", *(f"MS/CPU-s, {name}" for name in wide_sets()), "delivered"], rows)


def on_cores(count: int, *arguments: Any, **options: Any) -> Cost:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:count])
    try:
        return decode(*arguments, **options)
    finally:
        os.sched_setaffinity(0, cores)


def thread_times(process: int) -> dict[int, tuple[str, int]]:
    """The name and nanoseconds of each block's threads. Helpers come after their block's own."""
    times = {}
    for task in Path(f"/proc/{process}/task").glob("*"):
        with suppress(OSError):
            name = (task / "comm").read_text().strip().rstrip("0123456789")
            if name in BLOCKS:
                times[int(task.name)] = name, int((task / "schedstat").read_text().split()[0])
    return dict(sorted(times.items()))


def shares_of_blocks(bench: Bench) -> dict[str, tuple[float, float]]:
    """Of the CPU time: what a block's own thread must do, and what its helpers can take.

    Helpers need idle cores. In their place, each block's thread gives way to its helpers.
    """
    readings: list[dict[int, tuple[str, int]]] = []

    def watch(process: int) -> None:
        while sum(spent for _, spent in thread_times(process).values()) < 2e8:
            time.sleep(0.02)
        for thread in {
            name: n for n, (name, _) in reversed(thread_times(process).items())
        }.values():
            os.sched_setscheduler(thread, os.SCHED_IDLE, os.sched_param(0))
        while {name for name, _ in thread_times(process).values()} == set(BLOCKS):
            readings.append(thread_times(process))
            time.sleep(0.02)

    on_cores(1, bench.files, ["--threads", "4"], watch=watch)
    spent: dict[str, list[int]] = {name: [] for name in BLOCKS}
    for thread, (name, nanoseconds) in readings[-2].items():
        spent[name].append(nanoseconds - readings[0].get(thread, (name, 0))[1])
    total = sum(map(sum, spent.values()))
    return {name: (own / total, sum(helpers) / total) for name, (own, *helpers) in spent.items()}


def cores(rounds: int) -> None:
    for snr_db in (28, 15):
        with bench_of(wifi(27, snr_db), rounds) as bench:
            one, two = bench.costs(partial(on_cores, 1), partial(on_cores, 2))
            print(
                f"{bench.signal.name}: {bench.rate(one.wall)} MS/s on one core and "
                f"{bench.rate(two.wall)} on two, {one.wall / two.wall:.2f} times as much"
            )
            shares = shares_of_blocks(bench)
            rows = ([name, *(f"{share:.0%}" for share in both)] for name, both in shares.items())
            print_table(["", "own thread", "helpers"], rows)
            for count in (4, 8):
                slowest = max(1 / count, *(own + shared / count for own, shared in shares.values()))
                print(f"On {count} cores, at most {bench.rate(one.wall * slowest)} MS/s")
            print()


def latency(rounds: int) -> None:
    rows = []
    for mcs, snr_db in RELEASED[:4]:
        signal = wifi(mcs, snr_db)
        outcome = run_paced(signal.samples(), 20e6, 2 * rounds)
        times = (f"{t:.1f}" for t in np.percentile(outcome.latency_ms, [50, 90, 99]))
        rows.append([signal.name, outcome.dropped, f"{outcome.source_delay:.1%}", *times])
    print_table(["at 20 MS/s", "dropped", "source late", "latency ms, 50%", "90%", "99%"], rows)


PARTS = {
    "release": against_release,
    "ldpc": ldpc,
    "modes": other_modes,
    "cores": cores,
    "latency": latency,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=PARTS, help="(all)")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    print_machine()
    for name in [options.part] if options.part else PARTS:
        PARTS[name](options.rounds)
        print(flush=True)


if __name__ == "__main__":
    main()
