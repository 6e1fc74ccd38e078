# SPDX-License-Identifier: GPL-3.0-or-later
"""Several senders at once: the packets delivered without successive cancellation and with it."""

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from common import DATA, print_machine
from gnuradio import turbomimo as tm

GAP = 1500
Sent = tuple[int, Any, list[bytes]]
"""A packet's start, its samples at the receiver, and its payloads."""


@dataclass(frozen=True)
class Case:
    name: str
    antennas: int
    gains_db: Sequence[float] = (0, 0)
    timing: str = "any"
    """Starting "together", with "any" overlap, or "busy": nearly all the time."""
    bits: Sequence[int] = (2, 4)
    """For each symbol. Each is a row."""
    snr_db: float = 25
    """Of the strongest sender."""
    streams: int = 1
    lengths: tuple[int, int] = (300, 700)
    mixed: bool = False
    mpdus: int = 1
    faults: Sequence[dict[str, float]] = field(default_factory=lambda: [{}])
    """Settings of `impair`, for the senders in turn."""


TARGETS = [
    Case("12 dB apart, at 30 dB", 1, (0, -12), bits=(2,), snr_db=30),
    Case("Starting within 2% of a packet", 2, timing="together"),
    Case("8 dB apart, any overlap", 2, (0, -8)),
    Case("Sending nearly all the time", 2, timing="busy"),
    Case("Sending nearly all the time", 4, (0,) * 4, "busy", (2,)),
]
CLOCKS = [{"clock_ppm": ppm, "linewidth_hz": 100.0} for ppm in (20.0, -20.0)]
OTHERS = [
    Case("Two streams each, 8 dB apart", 2, (0, -8), bits=(2,), streams=2),
    Case("Two streams each, nearly all the time", 4, timing="busy", streams=2),
    Case("Any format or mode, 8 dB apart", 2, (0, -8), bits=(0,), mixed=True),
    Case(
        "Clocks 40 ppm apart, 100 Hz of linewidth", 2, (0, -8), lengths=(3500, 4000), faults=CLOCKS
    ),
    Case(
        "The same, 12 dB apart at 30 dB",
        1,
        (0, -12),
        "any",
        (2,),
        30,
        lengths=(3500, 4000),
        faults=CLOCKS,
    ),
    Case("An EVM of -25 dB, nearly all the time", 2, timing="busy", faults=[{"evm_db": -25}]),
    Case("The same, 12 dB apart at 30 dB", 1, (0, -12), "any", (2,), 30, faults=[{"evm_db": -25}]),
    Case("Aggregates of 8 MPDUs, nearly all the time", 2, timing="busy", mpdus=8),
    Case("Aggregates of 8 MPDUs, 6 dB apart", 1, (0, -6), bits=(2,), snr_db=30, mpdus=8),
    Case("Sending nearly all the time", 2, (0,) * 3, "busy"),
]
WIFI_MODES: list[dict[str, Any]] = [
    {"rate_mbps": 6},
    {"rate_mbps": 24},
    {"mcs": 2, "short_gi": True},
    {"mcs": 3, "ldpc": True},
    {"mcs": 1, "stbc": 1},
    {"mcs": 3, "vht": True, "ldpc": True},
]


class Wifi:
    name = "802.11"

    def __init__(self, case: Case, bits: int) -> None:
        mcs = {0: 0, 2: 1, 4: 3}[bits] + 8 * (case.streams - 1)
        self._modes = WIFI_MODES if case.mixed else [{"mcs": mcs}]

    def modulate(self, payloads: list[bytes], rng: np.random.Generator) -> Any:
        mode = self._modes[rng.integers(len(self._modes))]
        data = payloads if len(payloads) > 1 else payloads[0]
        return tm.wifi_modulate(data, scrambler=int(rng.integers(1, 128)), **mode)

    def decode(self, samples: Any, **options: Any) -> list[bytes]:
        packets = tm.wifi_decode(samples, strip_fcs=True, drop_failed=True, **options)
        return [packet["data"] for packet in packets]


class Link:
    name = "Own link"

    def __init__(self, case: Case, bits: int) -> None:
        self._formats = [
            tm.frame_format(case.streams, tm.qam(2**each), vectors=104)
            for each in ((1, 2, 4) if case.mixed else (bits,))
        ]
        if case.mixed:
            code = tm.ldpc_code.wifi(648, "1/2")
            self._formats.append(tm.frame_format(1, tm.qam(16), code=code, vectors=162))

    def modulate(self, payloads: list[bytes], rng: np.random.Generator) -> Any:
        index, sequence = map(int, rng.integers((len(self._formats), 65536)))
        return tm.ofdm_modulate(payloads[0], self._formats, format_index=index, sequence=sequence)

    def decode(self, samples: Any, **options: Any) -> list[bytes]:
        packets = tm.ofdm_decode(samples, self._formats, drop_failed=True, **options)
        return [packet["data"] for packet in packets]


def packets_of(case: Case, waveform: Wifi | Link, count: int, seed: int) -> Iterator[Sent]:
    """Every packet has a channel and a carrier of its own."""
    rng = np.random.default_rng(seed)

    def draw(sender: int) -> tuple[Any, list[bytes]]:
        payloads = [
            rng.bytes(rng.integers(*case.lengths, endpoint=True)) for _ in range(case.mpdus)
        ]
        sent = waveform.modulate(payloads, rng)
        heard = tm.impair(
            sent,
            case.antennas,
            gap=32,
            seed=int(rng.integers(2**31)),
            cfo_hz=rng.uniform(-1e5, 1e5),
            **case.faults[sender % len(case.faults)],
        )
        gain = 10 ** (case.gains_db[sender] / 20) / np.sqrt(np.mean(np.abs(heard) ** 2))
        return gain * heard, payloads

    senders = range(len(case.gains_db))
    if case.timing == "busy":
        for sender in senders:
            start = GAP + int(rng.integers(4000))
            for _ in range(count // len(senders)):
                heard, payloads = draw(sender)
                yield start, heard, payloads
                start += heard.shape[1] + int(rng.integers(100, 400))
        return
    end = 0
    for _ in range(count // 2):
        pair = [draw(int(sender)) for sender in rng.permutation(2)]
        first = pair[0][0].shape[1]
        starts = (
            end + GAP,
            end + GAP + int(first * rng.uniform(0, 0.02 if case.timing == "together" else 1)),
        )
        for start, (heard, payloads) in zip(starts, pair, strict=True):
            yield start, heard, payloads
            end = max(end, start + heard.shape[1])


def scene(case: Case, waveform: Wifi | Link, count: int, seed: int = 1) -> tuple[Any, set[bytes]]:
    packets = list(packets_of(case, waveform, count, seed))
    size = max(start + heard.shape[1] for start, heard, _ in packets) + GAP
    noise = np.random.default_rng(seed).standard_normal((case.antennas, 2 * size), np.float32)
    samples = noise.view(np.complex64) * np.float32((10 ** (-case.snr_db / 10) / 2) ** 0.5)
    for start, heard, _ in packets:
        samples[:, start : start + heard.shape[1]] += heard
    return 0.1 * samples, {payload for *_, payloads in packets for payload in payloads}


def delivered(decode: Callable[..., list[bytes]], samples: Any, sent: set[bytes]) -> str:
    """Per cent without cancellation and with it, and whatever went wrong."""
    before, after = decode(samples, cancel=False), decode(samples)
    faults = {
        "twice": len(after) - len(set(after)),
        "lost": len(set(before) - set(after)),
        "wrong": len(set(after) - sent),
    }
    shares = (f"{100 * len(sent & set(got)) / len(sent):.1f}" for got in (before, after))
    return " → ".join(shares) + "".join(f", {n} {what.upper()}" for what, n in faults.items() if n)


def print_table(cases: list[Case], count: int) -> None:
    print("| Senders, antennas | Case | Symbols | Own link | 802.11 |\n|---|---|---|---|---|")
    for case in cases:
        packets = max(8, count * 700 // (case.lengths[1] * case.mpdus))
        for bits in case.bits:
            cells = []
            for kind in (Link, Wifi):
                waveform = kind(case, bits)
                skip = kind is Link and case.mpdus > 1
                cells.append(
                    "" if skip else delivered(waveform.decode, *scene(case, waveform, packets))
                )
            symbols = {0: "Mixed", 2: "QPSK", 4: "16-QAM"}[bits]
            head = f"{len(case.gains_db)}, {case.antennas} | {case.name} | {symbols}"
            print(f"| {head} | {' | '.join(cells)} |", flush=True)


def capture(name: str) -> Any:
    """With its packets at unit power."""
    samples = np.fromfile(DATA / "wifi-captures" / f"{name}.ci16", np.int16)
    samples = samples.astype(np.float32).view(np.complex64)
    frames = tm.wifi_decode(samples, drop_failed=True)
    power = np.median([frame["power_dbfs"] for frame in frames])
    return samples * 10 ** (-power / 20)


def print_captures() -> None:
    print("| Stronger | Weaker | dB apart | Stronger's frames | Weaker's frames |")
    print("|---|---|---|---|---|")
    pairs = [
        ("dot11a_6mbps", "dot11n_6.5mbps", 8),
        ("dot11n_6.5mbps", "dot11a_6mbps", 3),
        ("dot11n_7.2mbps", "dot11a_18mbps", 10),
        ("dot11a_18mbps", "dot11n_6.5mbps", 12),
        ("dot11n_26mbps", "dot11a_6mbps", 16),
    ]
    for *names, apart in pairs:
        strong, weak = map(capture, names)
        size = min(len(strong), len(weak))
        tally = np.zeros((2, 3), int)
        for offset in (137, 700, 1501, 2750):
            parts = np.pad(strong[:size], (0, offset)), np.pad(weak[:size], (offset, 0))
            both = parts[0] + parts[1] * 10 ** (-apart / 20)
            got = [
                tm.wifi_decode(both, drop_failed=True, cancel=cancel) for cancel in (False, True)
            ]
            for row, part in enumerate(parts):
                alone = {(f["data"], f["start"]) for f in tm.wifi_decode(part, drop_failed=True)}
                tally[row, 2] += len(alone)
                for column, frames in enumerate(got):
                    tally[row, column] += sum(
                        any(f["data"] == data and abs(f["start"] - start) < 32 for f in frames)
                        for data, start in alone
                    )
        cells = (f"{before} → {after} of {total}" for before, after, total in tally)
        print(f"| {' | '.join(names)} | {apart} | {' | '.join(cells)} |", flush=True)


def speed(waveform: Wifi | Link, samples: Any, cancel: bool) -> str:
    """MS/s on all cores, and in brackets for each second of one core's time."""
    runs = []
    for _ in range(2):
        wall, cpu = time.perf_counter(), time.process_time()
        waveform.decode(samples, cancel=cancel)
        runs.append((time.perf_counter() - wall, time.process_time() - cpu))
    return "{:.2f} ({:.2f})".format(*samples.shape[1] / 1e6 / np.min(runs, axis=0))


def print_speed(count: int) -> None:
    print("| Senders, antennas | Symbols | Own link | 802.11 |\n|---|---|---|---|")
    for case in TARGETS[3:]:
        for bits in case.bits:
            cells = []
            for kind in (Link, Wifi):
                waveform = kind(case, bits)
                samples, _ = scene(case, waveform, count)
                cells.append(
                    " → ".join(speed(waveform, samples, cancel) for cancel in (False, True))
                )
            symbols = {2: "QPSK", 4: "16-QAM"}[bits]
            print(f"| {len(case.gains_db)}, {case.antennas} | {symbols} | {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    tables = ["targets", "others", "captures", "speed"]
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument("--packets", type=int, default=400, help="in each cell; fewer if long")
    args = parser.parse_args()
    print_machine()
    printers = {
        "targets": lambda: print_table(TARGETS, args.packets),
        "others": lambda: print_table(OTHERS, args.packets),
        "captures": print_captures,
        "speed": lambda: print_speed(args.packets // 4),
    }
    for table in args.tables:
        printers[table]()
        print()


if __name__ == "__main__":
    main()
