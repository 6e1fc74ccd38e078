#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's 4x4 link through multipath and offsets, with one pass and with four."""

import numpy as np
from gnuradio import turbomimo as tm

fmt, ofdm = tm.frame_format(streams=4, points=tm.qam(16)), tm.ofdm_format(fft_size=64, cp=16)
rng = np.random.default_rng(0)
air = {"snr_db": 12, "cfo_hz": 120e3, "clock_ppm": 20, "gap": 500}
heard = np.hstack(
    [tm.impair(tm.ofdm_modulate(rng.bytes(250), fmt, ofdm), seed=n, **air) for n in range(100)]
)
for iterations in (1, 4):
    packets = tm.ofdm_decode(heard, fmt, ofdm, iterations)
    print(f"{iterations} pass(es): {sum(packet['crc_ok'] for packet in packets)} of 100 arrived")
