# SPDX-License-Identifier: GPL-3.0-or-later
"""The SNR for 10% frame errors with LDPC in the loop.

4x4 16-QAM, an independent Rayleigh matrix per vector, 802.11's (1944, 1/2) code, llr_max 8.
"""

from gnuradio import turbomimo as tm
from gnuradio.turbomimo._cli.output import print_table

FRAMES = 1000
# Detector, passes, sweeps, and the SNR from which to search.
CASES = [
    ("mmse", 1, 20, 12.2),
    ("sphere", 1, 20, 11.5),
    ("mmse-pic", 4, 5, 11.2),
    ("sphere", 4, 5, 10.3),
    ("sphere", 8, 5, 10.0),
]


def needed_db(detector: str, passes: int, sweeps: int, near_db: float) -> str:
    fmt = tm.frame_format(4, tm.qam(16), tm.ldpc_code.wifi(1944, "1/2"), 122)
    link = tm.Link(fmt, "rayleigh", llr_max=8, detector=detector, sweeps=sweeps)
    (point,) = tm.operating_points(link, [passes], 0.1, frames=FRAMES, start_db=near_db)[-1:]
    return f"{point['snr_db']:.2f}"


if __name__ == "__main__":
    rows = []
    for detector, passes, sweeps, near_db in CASES:
        measured = {n: needed_db(detector, passes, n, near_db) for n in {sweeps, 20}}
        rows.append([detector, passes, measured.get(5, ""), measured[20]])
    print_table(["detector", "passes", "dB, 5 sweeps a pass", "dB, 20 sweeps"], rows)
