# SPDX-License-Identifier: GPL-3.0-or-later
"""HARQ on the own link, from samples, beside plain repetition and Chase combining."""

import argparse
import math
import time
from typing import Any, NamedTuple

import numpy as np
from common import print_machine
from gnuradio import turbomimo as tm
from gnuradio.turbomimo import _air
from gnuradio.turbomimo._channel.models import complex_normal
from gnuradio.turbomimo._cli.output import print_table
from gnuradio.turbomimo._study.plots import new_figure, save

LENGTH = 500
TARGET = 0.9
FORMATS = {
    "4x4 16-QAM, rate 1/2": (tm.frame_format(4, tm.qam(16), vectors=64), 13),
    "2x2 64-QAM, rate 3/4": (tm.frame_format(2, tm.qam(64), vectors=64, puncture="3/4"), 24),
}
"""Each with about the SNR that one copy needs."""


class Scheme(NamedTuple):
    copies: tuple[int, ...]
    gain_db: int
    """Roughly, as a place to start."""


SCHEMES = {
    "One copy": Scheme((0,), 0),
    # The receiver never combines copy 0 with itself, and stacks the samples of any other.
    "Plain repetition": Scheme((0, 0), 1),
    "Chase combining": Scheme((1, 1), 3),
    "Two copies in the loop": Scheme((0, 1), 7),
    "Four copies in the loop": Scheme((0, 1, 2, 3), 11),
}
Curve = dict[int, float]


class Transmissions:
    """Each packet has a TGn C channel and a carrier offset, which stand still for its copies."""

    def __init__(self, fmt: Any, copies: tuple[int, ...], packets: int) -> None:
        model = tm.channel_model("tgn-c", fmt.streams, fmt.streams)
        self.fmt, self.payloads, heard = fmt, [], []
        for number in range(packets):
            rng = np.random.default_rng(number)
            paths, hertz = _air.draw_paths(model, rng), rng.uniform(-1e5, 1e5)
            self.payloads.append(rng.bytes(LENGTH))
            for copy in copies:
                sent = tm.ofdm_modulate(self.payloads[-1], fmt, sequence=number, copy=copy)
                heard.append(_air.with_carrier_offset(_air.through_paths(sent, paths), hertz))
        self.heard = np.hstack(heard).astype(np.complex64)
        self.noise = complex_normal(np.random.default_rng(packets), self.heard.shape)
        self.milliseconds: Curve = {}
        """Of CPU for each packet, by SNR."""

    def delivered(self, snr_db: int) -> float:
        samples = self.heard + math.sqrt(_air.noise_power(snr_db, self.fmt.streams)) * self.noise
        started = time.process_time()
        good = [packet for packet in tm.ofdm_decode(samples, self.fmt) if packet["crc_ok"]]
        self.milliseconds[snr_db] = 1e3 * (time.process_time() - started) / len(self.payloads)
        if any(packet["data"] != self.payloads[packet["sequence"]] for packet in good):
            raise RuntimeError("a wrong packet has passed its CRC")
        return len({packet["sequence"] for packet in good}) / len(self.payloads)

    def curve(self, snr_db: int) -> Curve:
        """In steps of 1 dB, from where half are delivered to where nearly all are."""
        shares = {snr_db: self.delivered(snr_db)}
        while shares[low := min(shares)] > 0.5:
            shares[low - 1] = self.delivered(low - 1)
        while shares[high := max(shares)] < 0.97 and high < snr_db + 10:
            shares[high + 1] = self.delivered(high + 1)
        return dict(sorted(shares.items()))


def crossing(curve: Curve) -> float:
    below = max(snr_db for snr_db, share in curve.items() if share < TARGET)
    step = curve.get(below + 1, math.nan) - curve[below]
    return below + (TARGET - curve[below]) / step


def draw(results: dict[str, dict[str, Curve]], file: str) -> None:
    figure, panels = new_figure(len(results), (11, 4.6))
    for panel, (name, curves) in zip(panels, results.items(), strict=True):
        for scheme, curve in curves.items():
            panel.plot(list(curve), [100 * share for share in curve.values()], ".-", label=scheme)
        panel.axhline(100 * TARGET, color="grey", linestyle=":")
        panel.set(title=name, xlabel="SNR (dB)", ylabel="Packets delivered (%)", ylim=(0, 101))
    panels[-1].legend(loc="lower right")
    save(figure, file, f"{LENGTH} bytes through a TGn C channel that stands still, from samples")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=300)
    parser.add_argument("--plot", default="repeats.png")
    options = parser.parse_args()
    print_machine()
    results: dict[str, dict[str, Curve]] = {name: {} for name in FORMATS}
    rows = []
    for name, (fmt, snr_db) in FORMATS.items():
        for label, scheme in SCHEMES.items():
            sent = Transmissions(fmt, scheme.copies, options.packets)
            curve = results[name][label] = sent.curve(snr_db - scheme.gain_db)
            needed = crossing(curve)
            gain = crossing(results[name]["One copy"]) - needed
            cost = sent.milliseconds[min(curve, key=lambda each: abs(each - needed))]
            rows.append([name, label, f"{needed:.1f}", f"{gain:.1f}", f"{cost:.1f}"])
    print_table(["format", "scheme", "dB for 90%", "gain, dB", "CPU ms a packet there"], rows)
    draw(results, options.plot)


if __name__ == "__main__":
    main()
