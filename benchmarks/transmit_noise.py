# SPDX-License-Identifier: GPL-3.0-or-later
"""What modelling the transmitters' own noise gains: on a real signal, and in simulation."""

import argparse
import math

import numpy as np
from common import DATA, print_machine
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._cli.output import print_table
from powder import SUBSETS, Burst

EVMS_DB = (None, -30, -25, -20, -17.5, -15)
PARTS = ("real", "simulated", "packets")


def real() -> None:
    bursts = [
        [Burst(DATA / "powder-8x2", name, rate) for name in names for rate in ("1/2", "3/4")]
        for names in (("qam16_a", "qam16_b"), ("qpsk",))
    ]

    def delivered(noise: str, detector: str, passes: int, again: bool) -> str:
        options = {"detector": detector, "iterations": passes}
        counts = (
            sum(len(burst.receive(SUBSETS, noise, again, **options)) for burst in group)
            for group in bursts
        )
        return " / ".join(map(str, counts))

    receivers = {
        "MMSE": ("mmse", 1, False),
        "one pass": ("sphere", 1, False),
        "four passes": ("sphere", 4, False),
        "four, estimating again": ("sphere", 4, True),
    }
    trials = [len(group) * len(SUBSETS) for group in bursts]
    print(f"Frames delivered, of {trials[0]} with 16-QAM / of {trials[1]} with QPSK:")
    print_table(
        ["noise given", *receivers],
        (
            [noise, *(delivered(noise, *receiver) for receiver in receivers.values())]
            for noise in ("residual", "thermal", "covariance")
        ),
    )


def simulated(frames: int) -> None:
    fmt = tm.frame_format(4, tm.qam(16), puncture="3/4")

    def cells(evm_db: float | None, known: bool) -> list[str]:
        link = tm.Link(fmt, llr_max=8, evm_db=evm_db, evm_known=known)
        return [f"{100 * row['fer']:.1f}" for row in tm.simulate(20, link, [1, 4], frames=frames)]

    print("\nPer cent of frames lost at 20 dB, 4x4 16-QAM at rate 3/4 on TGn C:")
    print_table(
        ["EVM dB", "white, one pass", "four", "told, one pass", "four"],
        ([evm or "-", *cells(evm, False), *cells(evm, True)] for evm in EVMS_DB),
    )


def packets(count: int) -> None:
    def cells(mcs: int, snr_db: float, evm_db: float | None) -> list[str]:
        rng = np.random.default_rng(mcs)
        air = {"gap": 750, "snr_db": snr_db, "evm_db": evm_db}
        heard = np.hstack(
            [tm.impair(tm.wifi_modulate(rng.bytes(996), mcs), seed=n, **air) for n in range(count)]
        )
        plain, found = (
            [packet for packet in tm.wifi_decode(heard, repairs=repairs) if packet["crc_ok"]]
            for repairs in (False, True)
        )
        levels = [packet["evm_db"] for packet in found if "evm_db" in packet]
        median = np.median(levels) if len(levels) > count / 10 else math.nan
        shares = (f"{100 * len(good) / count:.0f}" for good in (plain, found))
        return [*shares, "-" if math.isnan(median) else f"{median:.1f}"]

    print("\nPer cent of 802.11n packets delivered with no repairs and with them, 4x4:")
    print_table(
        ["EVM dB", "MCS 28, 22 dB", "with", "evm_db", "MCS 30, 30 dB", "with", "evm_db"],
        ([evm or "-", *cells(28, 22, evm), *cells(30, 30, evm)] for evm in EVMS_DB),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=PARTS, choices=PARTS)
    parser.add_argument("--frames", type=int, default=500)
    parser.add_argument("--packets", type=int, default=100)
    options = parser.parse_args()
    print_machine()
    if "real" in options.parts:
        real()
    if "simulated" in options.parts:
        simulated(options.frames)
    if "packets" in options.parts:
        packets(options.packets)


if __name__ == "__main__":
    main()
