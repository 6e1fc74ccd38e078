# SPDX-License-Identifier: GPL-3.0-or-later
"""The SNR that the matched codes need, beside other codes and Shannon's limit; and their floors."""

import argparse
import math
from collections.abc import Iterator
from typing import Any

from gnuradio import turbomimo as tm

PASSES = [1, 4, 12]
PUNCTURING = {"1/2": None, "2/3": "2/3", "3/4": "3/4"}


def ldpc_frame(code: Any, words: int = 1) -> Any:
    return tm.frame_format(4, tm.qam(16), code, math.ceil(words * code.n / 16))


def contenders(rate: str, sizes: list[int]) -> Iterator[tuple[str, Any]]:
    for k in sizes:
        yield f"matched, {k}", ldpc_frame(tm.ldpc_code.matched(k, rate))
    wifi = ldpc_frame(tm.ldpc_code.wifi(1944, rate), 4)
    yield f"802.11, {wifi.info_bits}", wifi
    plain = tm.frame_format(4, tm.qam(16), vectors=512, puncture=PUNCTURING[rate])
    yield f"(133, 171), {plain.info_bits}", plain


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--rates", nargs="+", choices=PUNCTURING, default=list(PUNCTURING))
    add("--sizes", nargs="+", type=int, default=[512, 4096, 12000])
    add("--channel", default="rayleigh")
    add("--detector", default="sphere")
    add("--llr-scale", type=float, default=0.9)
    add("--floor-frames", type=int, default=4000, help="at 1 dB more; 0 for none")
    options = parser.parse_args()
    settings = {"llr_max": 8, "llr_scale": options.llr_scale, "detector": options.detector}
    print("rate, code and k: limit; dB for 10% frame errors with", PASSES, "passes; floor")
    for rate in options.rates:
        for name, fmt in contenders(rate, options.sizes):
            link = tm.Link(fmt, options.channel, **settings)
            limit = tm.shannon_limit(link, fer=0.1)
            snrs = [needed(link, passes, limit) for passes in PASSES]
            line = f"{rate} {name:>17}: {limit:5.2f}; " + " ".join(f"{snr:5.2f}" for snr in snrs)
            if options.floor_frames and name.startswith("matched"):
                row = tm.simulate(snrs[-1] + 1, link, [12], frames=options.floor_frames)[-1]
                line += f"; {round(row['fer'] * row['frames'])} of {row['frames']}"
            print(line, flush=True)


def needed(link: Any, passes: int, limit: float) -> float:
    """By bisection, to 0.05 dB, which takes fewer frames than `operating_points`."""
    low, high = limit, limit + 6.4
    while high - low > 0.06:
        middle = (low + high) / 2
        row = tm.simulate(middle, link, [passes], frames=300, errors=30)[-1]
        low, high = (middle, high) if row["fer"] > 0.1 else (low, middle)
    return (low + high) / 2


if __name__ == "__main__":
    main()
