# SPDX-License-Identifier: GPL-3.0-or-later
"""Goodput against offered load, with and without the effort controller.

Capacity is the rate at which the receiver gets through the same packets from a file.
"""

import argparse
from functools import partial

import numpy as np
from common import print_machine, seconds, traffic
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._cli.output import print_table
from gnuradio.turbomimo._study.plots import new_figure
from paced import run_paced

PACKETS, LENGTH = 300, 1000
LOADS = (0.5, 0.8, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0)
CASES = {"8 to 30 dB": (19, 11), "28 dB": (28, 0), "15 dB": (15, 0)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=4.5, help="per point")
    parser.add_argument("--plot", default="overload.png")
    options = parser.parse_args()
    print_machine()
    figure, axes = new_figure(len(CASES), (4 * len(CASES), 3.8))
    for (name, (snr_db, spread_db)), panel in zip(CASES.items(), axes, strict=True):
        samples = traffic(27, LENGTH, snr_db, PACKETS, spread_db)
        long = np.tile(samples, 8)
        times = [seconds(partial(tm.wifi_decode, long)) for _ in range(3)]
        capacity = float(long.shape[1] / np.median(times))
        offered = [
            load * capacity / samples.shape[1] * PACKETS * 8 * LENGTH / 1e6 for load in LOADS
        ]
        outcomes = [
            [
                run_paced(samples, load * capacity, options.seconds, adaptive=on)
                for on in (True, False)
            ]
            for load in LOADS
        ]
        goodput = np.array(
            [[o.good_per_second * 8 * LENGTH / 1e6 for o in pair] for pair in outcomes]
        )
        print(f"4x4 MCS 27 at {name}; capacity {capacity / 1e6:.1f} MS/s")
        print_table(
            [
                "load",
                "offered Mb/s",
                "goodput with",
                "without",
                "drops with",
                "without",
                "source late",
            ],
            (
                [
                    load,
                    *(f"{x:.1f}" for x in (rate, *good)),
                    *(o.dropped for o in pair),
                    f"{max(o.source_delay for o in pair):.0%}",
                ]
                for load, rate, good, pair in zip(LOADS, offered, goodput, outcomes, strict=True)
            ),
        )
        panel.plot(LOADS, offered, ":", color="grey", label="Offered")
        panel.plot(LOADS, goodput, "o-", label=["With the controller", "Without"])
        panel.set(
            title=f"4x4 MCS 27 at {name}",
            xlabel="Offered load / capacity",
            ylabel="Goodput (Mb/s)",
            ylim=0,
        )
        panel.legend()
    figure.savefig(options.plot)


if __name__ == "__main__":
    main()
