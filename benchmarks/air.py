# SPDX-License-Identifier: GPL-3.0-or-later
"""The share of 802.11n packets delivered under interference, motion and the faults of radios."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from common import print_machine
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._cli.output import note, print_table

RATE = 20e6
LENGTH = 1000
LINKS = ("4/1/27", "4/2/20", "11/2/22", "11/4/16", "15/2/34", "27/4/20")
SPARE_ANTENNA = ("4/2/20", "11/4/16")
BELOW_MCS_15 = tuple(link for link in LINKS if not link.startswith("15/"))
PREAMBLE = 50e-6  # no shorter than that of four streams
TAIL = 100  # samples of each gap that follow the packet before it


@dataclass(frozen=True)
class Row:
    target: int | None
    settings: dict[str, Any] = field(default_factory=dict)
    links: tuple[str, ...] = LINKS
    gap: float = 75e-6
    aggregate: bool = False
    """Send A-MPDUs of 4 ms, and count their MPDUs."""
    timing: Callable[[float], dict[str, float]] = lambda inside: {}
    """When the interferer is on, given a random time inside the data field."""
    collision_db: float | None = None
    """The level of a one-stream packet that starts at that time."""


def starts(inside: float) -> dict[str, float]:
    return {"interference_start": inside}


def stops(inside: float) -> dict[str, float]:
    return {"interference_length": inside}


ROWS = {
    "clean": Row(None),
    "tone": Row(95, {"tone_db": 0}),
    "tone+10": Row(95, {"tone_db": 10}),
    "gfsk": Row(90, {"gfsk_db": 0}),
    "wideband": Row(90, {"wideband_db": 0}, SPARE_ANTENNA),
    "doppler-50": Row(95, {"doppler_hz": 50}, aggregate=True),
    "doppler-200": Row(75, {"doppler_hz": 200}, BELOW_MCS_15, aggregate=True),
    "chain-offset": Row(90, {"chain_offset_hz": 1e3}),
    "linewidth": Row(85, {"linewidth_hz": 200}, BELOW_MCS_15),
    "image": Row(95, {"image_db": -22}),
    "skew": Row(95, {"skew": 20}),
    "skew-300": Row(None, {"skew": 300}),
    "tone-starts": Row(None, {"tone_db": 0}, timing=starts),
    "tone-stops": Row(None, {"tone_db": 0}, timing=stops),
    "gfsk-starts": Row(None, {"gfsk_db": 0}, timing=starts),
    "gfsk-stops": Row(None, {"gfsk_db": 0}, timing=stops),
    "wideband-starts": Row(None, {"wideband_db": 0}, SPARE_ANTENNA, timing=starts),
    "wideband-stops": Row(None, {"wideband_db": 0}, SPARE_ANTENNA, timing=stops),
    "tone-16us": Row(None, {"tone_db": 0}, gap=16e-6),
    "gfsk-16us": Row(None, {"gfsk_db": 0}, gap=16e-6),
    "collision": Row(None, links=SPARE_ANTENNA, collision_db=-3),
}


def mpdus_in_4_ms(mcs: int) -> int:
    one, two = (tm.wifi_modulate([bytes(LENGTH - 4)] * n, mcs).shape[1] for n in (1, 2))
    return int(min(1 + (4e-3 * RATE - one) // (two - one), 65535 // (LENGTH + 4)))


def traffic(row: Row, link: str, packets: int, seed: int = 0) -> tuple[Any, set[bytes]]:
    """The samples and the payloads. Each packet has multipath and an interferer of its own."""
    mcs, antennas, snr_db = map(int, link.split("/"))
    rng = np.random.default_rng([mcs, antennas, seed])
    count = mpdus_in_4_ms(mcs) if row.aggregate else 1
    tail = TAIL + row.settings.get("skew", 0)
    lead = round(row.gap * RATE) - tail
    heard, payloads = [], set()
    for _ in range(max(packets // 4, 1) if row.aggregate else packets):
        mpdus = [rng.bytes(LENGTH - 4) for _ in range(count)]
        payloads.update(mpdus)
        sent = tm.wifi_modulate(mpdus if row.aggregate else mpdus[0], mcs)
        inside = lead / RATE + rng.uniform(PREAMBLE, sent.shape[1] / RATE)
        anywhere = rng.uniform(-8.75e6, 8.75e6)
        samples = tm.impair(
            np.pad(sent, ((0, 0), (lead, tail))),
            antennas,
            seed=rng.integers(2**62),
            snr_db=snr_db,
            cfo_hz=rng.uniform(-1e5, 1e5),
            tone_hz=anywhere,
            gfsk_hz=anywhere,
            **row.settings,
            **row.timing(inside),
        )
        if row.collision_db is not None:
            level = 0.15 * np.sqrt(len(sent)) * 10 ** (row.collision_db / 20)
            other = tm.wifi_modulate(rng.bytes(LENGTH - 4), 4) * (level / 0.15)
            other = np.pad(other, ((0, 0), (round(inside * RATE), samples.shape[1])))
            offset, place = rng.uniform(-1e5, 1e5), rng.integers(2**62)
            samples += tm.impair(other[:, : samples.shape[1]], antennas, seed=place, cfo_hz=offset)
        heard.append(samples)
    return np.hstack(heard), payloads


def delivered(row: Row, link: str, packets: int, iterations: int, seed: int) -> float:
    samples, payloads = traffic(row, link, packets, seed)
    good = {p["data"][:-4] for p in tm.wifi_decode(samples, iterations) if p["crc_ok"]}
    return len(good & payloads) / len(payloads)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=200, help="a quarter as many A-MPDUs")
    parser.add_argument("--rows", nargs="+", default=list(ROWS), choices=ROWS, metavar="ROW")
    parser.add_argument("--links", nargs="+", default=LINKS, choices=LINKS, help="MCS/antennas/dB")
    parser.add_argument("--iterations", type=int, default=4)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print_machine()
    table = []
    for name in options.rows:
        row = ROWS[name]
        cells = [
            f"{100 * delivered(row, link, options.packets, options.iterations, options.seed):.0f}"
            if link in row.links
            else "-"
            for link in options.links
        ]
        table.append([name, row.target or "-", *cells])
        note(f"{name}: done")
    print("Per cent delivered on each link (MCS / antennas / SNR in dB):")
    print_table(["impairment", "target", *options.links], table)


if __name__ == "__main__":
    main()
