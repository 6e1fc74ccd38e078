# SPDX-License-Identifier: GPL-3.0-or-later
"""SNR against CPU time for every detector, at 4x4 and 8x8; and the cost of many antennas."""

import argparse
import time
from typing import Any

import numpy as np
from common import print_machine, seconds
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._channel.models import complex_normal
from gnuradio.turbomimo._study.plots import new_figure

TARGET_FER = 0.1
PASSES = (1, 2, 4)
STREAMS = (4, 8)
DETECTORS: dict[str, dict[str, Any]] = {
    "mmse": {},
    "mmse-pic": {},
    "ep": {},
    "sphere": {},
    "scalar": {},
    "list": {"max_nodes": 500},  # without a budget, 8x8 takes minutes
}
Curve = list[dict[str, Any]]


def curve(streams: int, detector: str, errors: int, known: dict[str, Curve]) -> Curve:
    fmt = tm.frame_format(streams, tm.qam(16), vectors=256 // streams)
    link = tm.Link(fmt, "rayleigh", llr_max=5, detector=detector, **DETECTORS[detector])
    if detector == "scalar":  # its LLRs are the SIMD search's, so only its time is measured
        rows = [
            tm.simulate(row["snr_db"], link, row["iterations"], frames=4, workers=1)[-1]
            for row in known["sphere"]
        ]
    else:
        passes = PASSES[:1] if detector == "mmse" else PASSES
        effort = {"frames": 10 * errors, "errors": errors, "start_db": 13.5, "workers": 1}
        rows = tm.operating_points(link, passes, TARGET_FER, **effort)
    return [row | {"cpu_us": row["cpu_us"] / fmt.vectors} for row in rows]


def compare(errors: int, plot: str | None) -> None:
    figure, axes = new_figure(2, (12, 4.6))
    for panel, streams in zip(axes, STREAMS, strict=True):
        title = f"{streams}x{streams} 16-QAM"
        curves: dict[str, Curve] = {}
        print(f"{title}: dB for {TARGET_FER:.0%} frame errors (us a vector), by passes {PASSES}")
        for detector, options in DETECTORS.items():
            rows = curves[detector] = curve(streams, detector, errors, curves)
            label = detector + "".join(f", {key}={value}" for key, value in options.items())
            cells = (f"{row['snr_db']:6.1f} ({row['cpu_us']:6.2f})" for row in rows)
            print(f"  {label:<22}", *cells, flush=True)
            x, y = ([row[key] for row in rows] for key in ("cpu_us", "snr_db"))
            (line,) = panel.semilogx(x, y, "o-", label=label)
            for count, *at in zip(PASSES, x, y, strict=False):
                panel.annotate(count, at, (4, 4), textcoords="offset points", c=line.get_color())
        panel.set_title(f"{title}, with 1, 2 and 4 passes")
        panel.set_xlabel("CPU time of detector and decoder (µs a vector)")
        panel.set_ylabel(f"SNR for {TARGET_FER:.0%} frame errors (dB)")
    axes[1].legend(loc="upper right", fontsize=9)
    if plot:
        figure.savefig(plot)


def many_antennas(count: int = 4096) -> None:
    print("\n8 streams of 64-QAM, one pass (us a vector): a matrix per vector, one for all")
    rng, points = np.random.default_rng(0), tm.qam(64)
    for rx in (8, 16, 64):
        H, y = complex_normal(rng, (count, rx, 8)), complex_normal(rng, (count, rx))

        def cost(detector: str, channel: Any, y: Any = y) -> str:
            def work() -> None:
                tm.detect(y, channel, 0.05, points, detector=detector)

            return f"{min(seconds(work, time.thread_time) for _ in range(5)) / count * 1e6:.2f}"

        print(
            f"  {rx:2} antennas", *(f" {d}: {cost(d, H)}, {cost(d, H[0])}" for d in ("mmse", "ep"))
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--errors", type=int, default=40, help="frame errors a point (40)")
    parser.add_argument("--plot", metavar="FILE")
    arguments = parser.parse_args()
    print_machine()
    compare(arguments.errors, arguments.plot)
    many_antennas()
