# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo decode` on a saturated channel, less its start-up, and a live receiver's latency.

The peer is the radio's clock, and with --against an earlier commit, built from git history.
"""

import argparse
import hashlib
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
from release import built_release
from saturated import PACKETS, Cost, Noise, Signal, decode, own_link, wifi, write_files

STRONG = [(11, 28), (15, 34), (27, 28), (31, 38)]
"""MCS and SNR, at which a packet seldom enters the loop."""
WEAK = [(11, 12), (27, 12), (31, 22.5)]
"""Those at which iterating decides whether it arrives."""
REAL_TIME = 20e6
BLOCKS = ("chunk_source", "wifi_front_end", "sphere_detector", "bcjr_decoder")
ONE_RECEIVER = (
    "-c",
    "import turbomimo_command; from gnuradio.turbomimo._io.recordings import Recording; "
    "Recording._seekable = property(lambda _: False, lambda *_: None); turbomimo_command.main()",
)
"""The command, with its files taken for pipes, which are not shared by time."""


def in_turns(rounds: int, *timers: Callable[[], list[Cost]]) -> list[Cost]:
    """The median of each, less its start-up. They take turns, so a busy host slows them alike."""
    results = [[timer() for timer in timers] for _ in range(rounds)]
    return [
        Cost.median([long for long, _ in pairs]).less(Cost.median([short for _, short in pairs]))
        for pairs in zip(*results, strict=True)
    ]


class Bench:
    """One signal's files: a long recording, and one so short that it shows only the start-up."""

    def __init__(self, signal: Signal | Noise, folder: Path, rounds: int) -> None:
        samples = signal.samples()
        weak = isinstance(signal, Signal) and signal.snr_db < 25
        copies = 6 if weak else round(3e7 / samples.shape[1])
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

    def real_time(self, seconds: float) -> str:
        return f"{self._samples / seconds / REAL_TIME:.2f}"

    def share(self, cost: Cost) -> str:
        return f"{cost.delivered / self.packets:.1%}" if isinstance(self.signal, Signal) else ""


@contextmanager
def bench_of(signal: Signal | Noise, rounds: int) -> Iterator[Bench]:
    with tempfile.TemporaryDirectory() as folder:
        yield Bench(signal, Path(folder), rounds)


def signals(rounds: int, against: str | None = None) -> None:
    pythons = [Path(sys.executable), *([built_release(against)] if against else [])]
    cases: list[Signal | Noise] = [wifi(*each) for each in (*STRONG, *WEAK)]
    cases += [wifi(11, 28, length=10), Noise(4)]
    rows = []
    for signal in cases:
        with bench_of(signal, rounds) as bench:
            for name in wide_sets():
                now, *earlier = bench.costs(
                    *(partial(decode, python=python, instruction_set=name) for python in pythons)
                )
                row = [signal.name, name, bench.rate(now.cpu), bench.real_time(now.wall)]
                row.append(bench.share(now))
                for then in earlier:
                    row += [bench.rate(then.cpu), bench.share(then), f"{then.cpu / now.cpu:.2f}"]
                rows.append(row)
    names = ["signal", "set", "MS/CPU-s", "times real time", "delivered"]
    print_table(names + [f"{against}, MS/CPU-s", "delivered", "ratio"] * bool(against), rows)


def ldpc(rounds: int) -> None:
    rows = []
    for mcs, snr_db in [*STRONG, (27, 15)]:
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
            rates = (bench.rate(cost.cpu) for cost in costs)
            rows.append([signal.name, *rates, bench.share(costs[0])])
    print_table(["signal", *(f"MS/CPU-s, {name}" for name in wide_sets()), "delivered"], rows)


def on_cores(count: int, *arguments: Any, **options: Any) -> Cost:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:count])
    try:
        return decode(*arguments, **options)
    finally:
        os.sched_setaffinity(0, cores)


def thread_times(process: int) -> dict[int, tuple[str, int]]:
    """The name and nanoseconds of each thread. Helpers come after their block's own."""
    times = {}
    for task in Path(f"/proc/{process}/task").glob("*"):
        with suppress(OSError):
            name = (task / "comm").read_text().strip().rstrip("0123456789")
            spent = int((task / "schedstat").read_text().split()[0])
            times[int(task.name)] = name if name in BLOCKS else "python", spent
    return dict(sorted(times.items()))


def shares_of_blocks(bench: Bench) -> dict[str, tuple[float, float]]:
    """Of one receiver's CPU time: what a block's own thread must do, and what its helpers can take.

    Helpers need idle cores. In their place, each block's thread gives way to its helpers. All of
    Python's time is serial, since it has one lock.
    """
    readings: list[dict[int, tuple[str, int]]] = []

    def watch(process: int) -> None:
        while sum(spent for name, spent in thread_times(process).values() if name in BLOCKS) < 2e8:
            time.sleep(0.02)
        own = {name: n for n, (name, _) in reversed(thread_times(process).items())}
        for name in BLOCKS:
            os.sched_setscheduler(own[name], os.SCHED_IDLE, os.sched_param(0))
        while {name for name, _ in thread_times(process).values()} > set(BLOCKS):
            readings.append(thread_times(process))
            time.sleep(0.02)

    on_cores(1, bench.files, ["--threads", "4"], watch=watch, start=ONE_RECEIVER)
    spent: dict[str, list[int]] = {name: [] for name in (*BLOCKS, "python")}
    for thread, (name, nanoseconds) in readings[-2].items():
        spent[name].append(nanoseconds - readings[0].get(thread, (name, 0))[1])
    spent["python"] = [sum(spent["python"])]
    total = sum(map(sum, spent.values()))
    return {name: (own / total, sum(helpers) / total) for name, (own, *helpers) in spent.items()}


def cores(rounds: int) -> None:
    for snr_db in (28, 12):
        with bench_of(wifi(27, snr_db), rounds) as bench:
            one, two = bench.costs(partial(on_cores, 1), partial(on_cores, 2))
            print(
                f"{bench.signal.name}: {bench.rate(one.wall)} MS/s on one core and "
                f"{bench.rate(two.wall)} on two, {one.wall / two.wall:.2f} times as much"
            )
            shares = shares_of_blocks(bench)
            rows = ([name, *(f"{share:.0%}" for share in both)] for name, both in shares.items())
            print_table(["", "own thread", "helpers"], rows)
            most = max(own for own, _ in shares.values())
            print(f"One receiver can keep {1 / most:.1f} cores busy\n")


def sharing(rounds: int) -> None:
    """A long recording, shared among receivers by time. It fails if their output differs."""
    counts, rows = (1, 2, 4), []

    def shared(threads: int, outputs: set[bytes], files: list[Path], flags: list[str]) -> Cost:
        cost = decode(files, [*flags, "--threads", str(threads)])
        outputs.add(hashlib.sha256(files[0].with_name("packets.json").read_bytes()).digest())
        return cost

    for signal in (wifi(27, 28), wifi(11, 28, length=10), Noise(4)):
        with bench_of(signal, rounds) as bench:
            outputs: set[bytes] = set()
            costs = bench.costs(*(partial(shared, count, outputs) for count in counts))
            if len(outputs) > 2:  # the long recording's and the short one's
                sys.exit(f"{signal.name}: the packets depend on the threads")
            rows.append(
                [signal.name, *(f"{bench.rate(c.wall)} ({bench.rate(c.cpu)})" for c in costs)]
            )
    print_table(["MS/s (MS/CPU-s)", *(f"--threads {count}" for count in counts)], rows)


def latency(rounds: int) -> None:
    rows = []
    for mcs, snr_db in STRONG:
        signal = wifi(mcs, snr_db)
        outcome = run_paced(signal.samples(), REAL_TIME, 2 * rounds)
        times = (f"{t:.1f}" for t in np.percentile(outcome.latency_ms, [50, 90, 99]))
        rows.append([signal.name, outcome.dropped, f"{outcome.source_delay:.1%}", *times])
    print_table(["at 20 MS/s", "dropped", "source late", "latency ms, 50%", "90%", "99%"], rows)


PARTS: dict[str, Callable[[int], None]] = {
    "signals": signals,
    "ldpc": ldpc,
    "modes": other_modes,
    "cores": cores,
    "sharing": sharing,
    "latency": latency,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=PARTS, help="(all)")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument(
        "--against", metavar="COMMIT", help="in `signals`, time an earlier commit in turn"
    )
    options = parser.parse_args()
    print_machine()
    parts = PARTS | {"signals": partial(signals, against=options.against)}
    for name in [options.part] if options.part else parts:
        parts[name](options.rounds)
        print(flush=True)


if __name__ == "__main__":
    main()
