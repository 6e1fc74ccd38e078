# SPDX-License-Identifier: GPL-3.0-or-later
"""link_node's goodput over a sweep of SNR, against the best fixed format's.

Usage: node.py [ANTENNAS ...] [--channel tgn-c] [--snr DB ...] [--packets 200]

Both directions go through the real transmitter, channel and receiver, and each run starts from
nothing. Goodput is the datagrams' bits over the samples that their sender put on the air, at
5 MS/s, so it does not depend on the machine. A fixed format gets the better of two figures: with a
node that has no other format, and so with combining; and as bare packets with no protocol at all.
"""

import argparse
import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._net.airtime import PACKET_SAMPLES
from gnuradio.turbomimo._node import modes_of

RATE, GAP = 5e6, 1024
Air = Callable[[], Any]


def node_mbps(formats: list[Any], fixed: int | None, air: Air, packets: int) -> float:
    """The way back always has the whole ladder."""
    antennas = formats[-1].streams
    own = formats if fixed is None else [formats[fixed]]
    near, far = tm.link_node(own), tm.link_node(formats)
    top, transmitters = gr.top_block(), []
    for source, sink, listed in ((near, far, own), (far, near, formats)):
        # The last format only gives the transmitter all its antennas.
        transmitter = tm.ofdm_transmitter([*listed, formats[-1]])
        channel, receiver = air(), tm.ofdm_receiver(listed, antennas=antennas, threads=1)
        top.msg_connect(source, "to_air", transmitter, "pdus")
        top.msg_connect(receiver, "pdus", sink, "from_air")
        for port in range(antennas):
            top.connect((transmitter, port), (channel, port), (receiver, port))
        transmitters.append(transmitter)
    top.start()
    down = time.monotonic()
    while (more := transmitters[0].nitems_written(0) < packets * PACKET_SAMPLES) or near.stats()[
        "queued"
    ]:
        if not more:
            time.sleep(0.01)
        elif near.wait_for_room(0.05):
            near.send(os.urandom(1400))
        if near.state() == "up":
            down = time.monotonic()
        elif time.monotonic() - down > 3:
            break
    samples, received = transmitters[0].nitems_written(0), far.stats()["bytes_received"]
    top.stop()
    top.wait()
    if fixed is None and near.stats()["given_up"]:
        raise RuntimeError("the node gave datagrams up, though it had the whole ladder")
    return float(8 * received / samples * RATE / 1e6)


def bare_mbps(fmt: Any, air: Air, antennas: int, packets: int) -> float:
    """Of packets as long as the node's."""
    (mode,) = modes_of(fmt, None, GAP)
    packet = tm.ofdm_modulate(os.urandom(mode.full_bytes), fmt)
    sent = np.pad(packet, ((0, antennas - fmt.streams), (0, GAP)))
    top, channel = gr.top_block(), air()
    receiver = tm.ofdm_receiver(fmt, antennas=antennas, threads=1)
    for port, chain in enumerate(sent):
        source = blocks.vector_source_c(chain.tolist(), True)
        head = blocks.head(gr.sizeof_gr_complex, packets * len(chain))
        top.connect(source, head, (channel, port), (receiver, port))
    top.run()
    decoder = receiver.stats()["decoder"]
    share = (decoder["frames"] - decoder["crc_failures"]) / packets
    return float(share * ceiling_mbps(fmt))


def ceiling_mbps(fmt: Any) -> float:
    (mode,) = modes_of(fmt, None, GAP)
    return float(8 * mode.full_bytes / mode.full_samples * RATE / 1e6)


def best_fixed(formats: list[Any], air: Air, packets: int) -> tuple[float, int]:
    """Goes up the ladder until two formats in a row have given less."""
    best, chosen = 0.0, 0
    for index, fmt in enumerate(formats):
        if index > chosen + 2:
            break
        mbps = bare_mbps(fmt, air, formats[-1].streams, 10)
        if 0 < mbps < ceiling_mbps(fmt):
            mbps = bare_mbps(fmt, air, formats[-1].streams, packets // 2)
        if mbps < ceiling_mbps(fmt) / 2 > best:  # only then can combining give the most
            mbps = max(mbps, node_mbps(formats, index, air, packets // 2))
        if mbps > best:
            best, chosen = mbps, index
    return best, chosen


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("antennas", type=int, nargs="*", default=[1, 2, 4])
    parser.add_argument("--channel", default="tgn-c", help='a TGn model, or "cable"')
    parser.add_argument("--snr", type=float, nargs="+", default=[2, 6, 10, 14, 18, 22, 26])
    parser.add_argument("--packets", type=int, default=200, help="air time, in full packets")
    options = parser.parse_args()
    gr.logging().set_default_level(gr.log_levels.err)  # a format that is too fast gives data up
    print("antennas  SNR dB  node Mb/s  fixed Mb/s  format  share")
    for antennas in options.antennas:
        formats = tm.link_formats(antennas)
        model = None if options.channel == "cable" else options.channel
        for snr_db in options.snr:

            def air(n: int = antennas, snr_db: float = snr_db, model: str | None = model) -> Any:
                return tm.radio_channel(n, n, channel=model, snr_db=snr_db, cfo_hz=20e3, seed=1)

            got = node_mbps(formats, None, air, options.packets)
            best, index = best_fixed(formats, air, options.packets)
            share = f"{got / best:.0%}" if best else "-"
            print(f"{antennas:8}{snr_db:8g}{got:11.2f}{best:12.2f}{index:8}{share:>7}", flush=True)


if __name__ == "__main__":
    main()
