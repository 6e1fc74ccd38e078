# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo net` between two network namespaces, on stand-in radios at 5 MS/s.

The radios forgive nothing (slack=0), so a late thread loses samples as it would with hardware.
Run it on an idle machine.
"""

import argparse
import importlib
import re
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

from common import ROOT, print_machine
from gnuradio import turbomimo as tm

sys.path.append(str(ROOT / "tests"))
support = importlib.import_module("net_support")

RATE, PINGS, TCP_BYTES = 5e6, 200, 10_000_000
PING_INTERVAL = 0.043  # no multiple of a Pluto's 26.2 ms buffers
RESTART_EVERY = 60


@contextmanager
def link(profile: str, arguments: str = "", *flags: object) -> Iterator[Any]:
    with (
        tempfile.TemporaryDirectory() as folder,
        support.link(Path(folder), profile, f"slack=0,{arguments}", flags) as ends,
    ):
        yield ends


def cpu_seconds(end: Any) -> float:
    fields = Path(f"/proc/{end.process.pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / 100


def resident_megabytes(end: Any) -> float:
    found = re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{end.process.pid}/status").read_text())
    return int(found[0]) / 1024


def net_rate(streams: int, index: int) -> float:
    """A format's information bits per second, with no preamble, header or gap."""
    fmt, ofdm = tm.link_formats(streams)[index], tm.ofdm_format()
    vectors_per_second = RATE * len(ofdm.data_tones) / (ofdm.fft_size + ofdm.cp)
    return float(fmt.info_bits / fmt.vectors * vectors_per_second)


def ping(profiles: list[str]) -> None:
    print("Radio  answered  least  median   most (ms)  cores an end")
    for profile in profiles:
        with link(profile) as (near, far):
            began, used = time.monotonic(), cpu_seconds(near)
            trips = near.ping(far, PINGS, PING_INTERVAL)
            load = (cpu_seconds(near) - used) / (time.monotonic() - began)
        print(
            f"{profile:6} {len(trips):4}/{PINGS} {min(trips):6.1f} {median(trips):7.1f} "
            f"{max(trips):6.1f} {load:18.2f}"
        )


def tcp(profiles: list[str]) -> None:
    control = Path("/proc/sys/net/ipv4/tcp_congestion_control").read_text().strip()
    print(f"Radio  streams  format  vanish  unchanged   Mb/s  of net rate  cores  ({control})")
    one, two = (len(tm.link_formats(streams)) - 1 for streams in (1, 2))
    cases = [(profile, 1, one, 0.0) for profile in profiles]
    cases += [(profiles[0], 2, index, 0.0) for index in (two // 2 + 1, two)]
    for profile, streams, index, vanish in [*cases, (profiles[0], 1, one, 0.2)]:
        flags = ("--streams", streams, "--max-format", index)
        with link(profile, f"vanish={vanish}", *flags) as ends:
            used = sum(map(cpu_seconds, ends))
            unchanged, seconds = ends[0].send_tcp(ends[1], TCP_BYTES)
            load = (sum(map(cpu_seconds, ends)) - used) / seconds
        rate, net = 8 * TCP_BYTES / seconds, net_rate(streams, index)
        print(
            f"{profile:6} {streams:7} {index:7} {vanish:7.0%} {unchanged!s:>10} {rate / 1e6:6.1f} "
            f"{rate / net:4.0%} of {net / 1e6:4.1f} {load:6.2f}"
        )


def soak(profile: str, seconds: float) -> None:
    """One end runs throughout. The other is restarted in the middle of a transfer each minute."""
    print(f"{profile}: 45 dB fades every 20 s, and clocks 100 ppm slow")
    print("seconds  resident MB  sessions  unchanged  queue (ms)  ping (ms)")
    with (
        ThreadPoolExecutor(2) as pool,
        link(profile, "fade=45,fade_every=20,drift=-100") as (near, far),
    ):
        began = time.monotonic()
        for turn in range(1, int(seconds // RESTART_EVERY) + 1):
            ways = ((near, far), (far, near))
            transfers = [pool.submit(one.send_tcp, other, TCP_BYTES // 2) for one, other in ways]
            time.sleep(2)
            far.end(signal.SIGKILL if turn % 2 else signal.SIGINT)
            far.start()
            unchanged = all(transfer.result()[0] for transfer in transfers)
            lines, trips = len(near.logged("queued")), near.ping(far, 20, 0.2)
            while time.monotonic() < began + turn * RESTART_EVERY - 2:
                trips += near.ping(far, 10, 0.2)
            queue = median(map(int, near.logged("queued")[lines:])) / RATE
            print(
                f"{time.monotonic() - began:7.0f} {resident_megabytes(near):12.1f} "
                f"{near.status['sessions']:9} {unchanged!s:>10} {1e3 * queue:11.1f} "
                f"{median(trips):10.1f}",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=("ping", "tcp", "soak"), help="(all three)")
    parser.add_argument("--profiles", nargs="+", default=["b210", "lime", "pluto"])
    parser.add_argument("--soak-profile", default="lime")
    parser.add_argument("--seconds", type=float, default=600, help="of the soak (600)")
    options = parser.parse_args()
    print_machine()
    for part in options.only or ("ping", "tcp", "soak"):
        if part == "soak":
            soak(options.soak_profile, options.seconds)
        else:
            (ping if part == "ping" else tcp)(options.profiles)
        print(flush=True)
