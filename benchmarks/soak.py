# SPDX-License-Identifier: GPL-3.0-or-later
"""Long runs with faults. Each part runs in a process of its own, and fails if it finds any."""

import argparse
import ctypes
import faulthandler
import resource
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import print_machine, seconds, traffic
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from gnuradio.turbomimo import _air
from gnuradio.turbomimo._base.streaming import decode_chunks
from gnuradio.turbomimo._channel.models import complex_normal

FAULTS = ("noise burst", "NaNs", "gap", "corrupt header", "cut off")


def expect(holds: object, what: str) -> None:
    if not holds:
        sys.exit(f"FAILED: {what}")


def megabytes(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def allocated_megabytes() -> float:
    """Unlike resident memory, this leaves out what has been freed and malloc has kept."""

    class Totals(ctypes.Structure):
        _fields_ = (("values", ctypes.c_size_t * 10),)

    mallinfo2 = ctypes.CDLL(None).mallinfo2
    mallinfo2.restype = Totals
    mapped, in_arenas = 4, 7
    totals = mallinfo2().values
    return float(totals[mapped] + totals[in_arenas]) / 2**20


def any_mode(rng: np.random.Generator, band: int) -> dict[str, Any]:
    """One that two antennas can send, somewhere in the band."""
    kind = rng.choice(["legacy", "ht", "vht"], p=[0.2, 0.4, 0.4])
    width = rng.choice([w for w in (20, 40, 80) if w <= min(band, 40 if kind == "ht" else 80)])
    mode = {"width": width, "channel_width": band, "subchannel": rng.integers(band // width)}
    if kind == "legacy":
        return mode | {"rate_mbps": rng.choice([6, 9, 12, 18, 24, 36, 48, 54])}
    streams = rng.integers(1, 3)
    mode |= {"short_gi": rng.random() < 0.3, "ldpc": rng.random() < 0.5}
    mode["stbc"] = int(streams == 1 and rng.random() < 0.4)
    if kind == "ht":
        return mode | {"mcs": rng.integers(8) + 8 * (streams - 1)}
    return mode | {"mcs": rng.integers(9 + (width > 20)), "vht": True, "streams": streams}


def clean_packet(rng: np.random.Generator, band: int) -> tuple[Any, list[bytes]]:
    """Samples on two antennas, and the MPDUs in them."""
    mode = any_mode(rng, band)
    aggregated = "mcs" in mode and rng.random() < 0.15
    mpdus = [rng.bytes(rng.integers(10, 200)) for _ in range(3 if aggregated else 1)]
    chains = tm.wifi_modulate(mpdus if aggregated else mpdus[0], **mode)
    gains = 0.15 * complex_normal(rng, (3, 2, 2))
    gains[0] = np.linalg.qr(gains[0])[0]
    paths = _air.Paths(gains, np.array([0, 50e-9, 120e-9]))
    return _air.over_the_air(chains, paths, 36, rng, rng.uniform(-2e5, 2e5), width=band), mpdus


def longest_packet(rng: np.random.Generator, band: int, ldpc: bool) -> tuple[Any, list[bytes]]:
    """Over 5 ms at the highest rate, and too weak to check."""
    mcs, count = {20: (8, 25), 80: (9, 128)}[band]
    mpdus = [rng.bytes(4000) for _ in range(count)]
    chains = tm.wifi_modulate(mpdus, mcs, width=band, vht=True, streams=2, ldpc=ldpc)
    paths = _air.Paths(np.eye(2, dtype=complex)[None], np.zeros(1))
    return _air.over_the_air(chains, paths, 22, rng, width=band), mpdus


def damage(samples: Any, fault: str, rng: np.random.Generator, scale: int) -> Any:
    samples, length = samples.copy(), samples.shape[1] // scale
    header = fault == "corrupt header"
    first = scale * (480 if header else rng.integers(160, length - 160))
    last = min(first + scale * (80 if header else rng.integers(1, 600)), samples.shape[1])
    if fault in ("gap", "cut off"):
        return np.delete(samples, np.s_[first : last if fault == "gap" else None], axis=1)
    samples[:, first:last] = (
        np.nan if fault == "NaNs" else 0.5 * complex_normal(rng, (2, last - first))
    )
    return samples


def packets(count: int, band: int = 20) -> None:
    rng, scale = np.random.default_rng(0), band // 20
    pool = [clean_packet(rng, band) for _ in range(500)]
    due: dict[int, tuple[str, list[bytes]]] = {}  # by start, at 20 MS/s
    fates: Counter[tuple[str, str]] = Counter()
    found: dict[int, list[bytes]] = {}
    memory, frames = [], Counter[str]()

    def chunks() -> Iterator[Any]:
        position = 0
        # Scratch memory keeps the size of the longest packet so far, which a corrupt header may
        # announce at any time. With that one first, growth is a leak.
        for ldpc in (False, True):
            samples, mpdus = longest_packet(np.random.default_rng(1), band, ldpc)
            due[position + 160] = ("longest", mpdus)
            position += samples.shape[1] // scale
            yield samples
        for done in range(0, count, 50):
            parts = []
            for index in rng.integers(len(pool), size=min(50, count - done)):
                samples, mpdus = pool[index]
                fault = FAULTS[rng.integers(len(FAULTS))] if rng.random() < 0.1 else "clean"
                parts.append(samples if fault == "clean" else damage(samples, fault, rng, scale))
                due[position + 160] = (fault, mpdus)
                position += parts[-1].shape[1] // scale
            if done % (count // 10) < 50:
                memory.append(allocated_megabytes())
            yield np.concatenate(parts, axis=1)

    def settle(before: float) -> None:
        while due and (start := next(iter(due))) < before:
            fault, mpdus = due.pop(start)
            slack = 8 if fault == "clean" else 64  # damage to a preamble may move its start
            early = 200 if fault == "gap" else slack
            near = [found.pop(s) for s in range(start - early, start + slack + 1) if s in found]
            expect(fault != "clean" or len(near) < 2, "a packet came out twice")
            fate = (
                "not reported"
                if not near
                else "delivered"
                if near[0] == mpdus
                else "failed its FCS"
            )
            expect(all(set(copy) <= set(mpdus) for copy in near), "wrong bytes passed the FCS")
            fates[fault, fate] += 1
        for stray in [s for s in found if s < before - 200]:
            expect(not found.pop(stray), "a packet that was never sent passed the FCS")
            fates["not sent", "failed its FCS"] += 1

    def deliver(received: list[dict[str, Any]]) -> None:
        for packet in received:
            packet["start"] //= scale
            frames["with a PDU"] += packet.get("mpdu", 0) == 0
            found.setdefault(packet["start"], []).extend([packet["data"][:-4]] * packet["crc_ok"])
        if received:
            settle(received[-1]["start"] - 256)

    receiver = tm.wifi_receiver(2, width=band)
    elapsed = seconds(partial(decode_chunks, chunks(), receiver, deliver))
    settle(np.inf)
    stats = receiver.stats()
    print(f"{count} packets at {band} MS/s in {elapsed:.0f} s")
    for (fault, fate), number in sorted(fates.items()):
        print(f"  {fault:>15}: {number:7} {fate}")
    print("  front end:", {key: n for key, n in stats["front_end"].items() if n})
    print("  MB allocated at each tenth:", *map(round, memory))
    print(f"  MB resident at the peak: {megabytes('VmHWM'):.0f}")
    expect(
        sum(n for (fault, _), n in fates.items() if fault != "not sent") == count + 2,
        "packets are unaccounted for",
    )
    expect(
        all(fate == "delivered" for fault, fate in fates if fault == "clean"),
        "a clean packet was lost",
    )
    silent = sum(n for (_, fate), n in fates.items() if fate == "not reported")
    reasons = ("bad_headers", "false_alarms", "cut_off", "skipped")
    counted = sum(n for key, n in stats["front_end"].items() if key.startswith(reasons))
    expect(silent <= counted, "a damaged packet left neither a PDU nor a count")
    expect(stats["front_end"]["packets"] == frames["with a PDU"], "a packet vanished in the loop")
    expect(memory[-1] < memory[2] + 20, "memory is not flat")
    expect(megabytes("VmHWM") < 200 * scale + 100, "memory is out of proportion to the packets")


def restarts(rounds: int) -> None:
    rng = np.random.default_rng(1)
    fmt = tm.frame_format(vectors=500, crc=True)
    top = gr.top_block()
    channel, loop = (
        tm.fading_channel(fmt, 4, 13, "rayleigh"),
        tm.turbo_receiver(fmt, 4, None, threads=2),
    )
    top.connect(
        blocks.vector_source_b(rng.integers(2, size=9973).tolist(), True),
        tm.frame_encoder(fmt),
        channel,
    )
    for port in range(3):
        top.connect((channel, port), (loop, port))
    top.connect(loop, blocks.null_sink(1))
    wifi = tm.wifi_receiver(2)
    # One source, since two would stop at different samples and leave the antennas misaligned.
    antennas = blocks.vector_to_streams(gr.sizeof_gr_complex, 2)
    samples = traffic(11, 1500, 20, 10).T.ravel().tolist()
    top.connect(blocks.vector_source_c(samples, True, 2), antennas)
    for port in range(2):
        top.connect((antennas, port), (wifi, port))

    def good() -> Any:
        counts = [receiver.stats()["decoder"] for receiver in (loop, wifi)]
        return np.array([c["frames"] - c["crc_failures"] for c in counts])

    def meddle() -> None:
        time.sleep(rng.uniform(0, 0.003))
        for receiver in (loop, wifi):
            receiver.set_iterations(rng.integers(1, 6))
            receiver.set_llr_max(rng.uniform(2, 10))
        channel.set_snr_db(rng.uniform(13, 17))

    for number in range(rounds):
        faulthandler.dump_traceback_later(30, exit=True)
        top.start()
        meddle()
        top.lock()
        meddle()
        top.unlock()
        before = good()
        while number % 2 and not np.all(good() > before):  # both must decode again
            time.sleep(0.001)
        meddle()
        top.stop()
        gr.top_block_wait_unlocked(top._impl)
    faulthandler.cancel_dump_traceback_later()
    timeouts = sum(receiver.stats()["detector"]["feedback_timeouts"] for receiver in (loop, wifi))
    expect(timeouts == 0, "a pass was lost")
    peak = megabytes("VmHWM")
    print(f"{rounds} rounds of start, lock, unlock, stop and new settings; peak {peak:.0f} MB")


def scaling(_: int) -> None:
    def frames(vectors: int) -> float:
        fmt = tm.frame_format(vectors=vectors)
        sent = tm.Link(fmt, "rayleigh")._transmit(13, 0, 0)
        top, receiver = gr.top_block(), tm.turbo_receiver(fmt, 4, sent.noise_var, 2)
        for port, (values, width) in enumerate(((sent.y, 4), (sent.H, 16))):
            source = blocks.vector_source_c(values.ravel().tolist(), True, width)
            top.connect(source, blocks.head(8 * width, 1000 * vectors), (receiver, port))
        top.connect(receiver, blocks.null_sink(1))
        return seconds(top.run, time.process_time)

    def file(copies: int) -> float:
        receiver = tm.wifi_receiver(2)
        return seconds(
            partial(decode_chunks, [samples] * copies, receiver, lambda _: None), time.process_time
        )

    samples = traffic(11, 1500, 28, 20)
    for name, work, size in (
        ("frame size", frames, 64),
        ("frame size", frames, 640),
        ("file length", file, 100),
    ):
        ratio = np.median([work(10 * size) / work(size) for _ in range(3)])
        print(f"{name} from {size} to {10 * size}: {ratio:.1f} times the CPU time")
        expect(ratio < 15, "time grows faster than size")


def limits(_: int) -> None:
    cap = int((megabytes("VmSize") + 300) * 2**20)
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    wide = tm.frame_format(8, vectors=40000)
    attempts: list[Callable[[], object]] = [
        lambda: tm.frame_format(vectors=2**20 + 1),
        lambda: tm.frame_format(8, tm.qam(256), vectors=2**20),
        lambda: tm.frame_format(streams=10**9),
        lambda: tm.attach_channel(wide, 64),
        lambda: tm.fading_channel(wide, 64),
        lambda: tm.Link(wide, "rayleigh", rx_antennas=64),
        lambda: tm.sphere_detector(wide, 10**8),
        lambda: tm.sphere_detector(wide, 8, detector="list", list_size=65536),
        lambda: tm.sphere_detector(wide, 8, threads=10**6),
        lambda: tm.detect(np.ones((1, 65)), np.ones((65, 9)), 1, tm.qam(4)),
        lambda: tm.simulate(10, iterations=10**9),
        lambda: tm.wifi_modulate(bytes(10**6), 31),
        lambda: tm.wifi_modulate([bytes(11000)] * 96, 9, vht=True, width=80, streams=4),
        lambda: tm.wifi_transmitter(1, gap=2**31 - 1),
    ]
    slowest = 0.0
    for number, attempt in enumerate(attempts):
        started = time.perf_counter()
        try:
            attempt()
        except ValueError:
            slowest = max(slowest, time.perf_counter() - started)
        else:
            expect(False, f"size {number} was accepted")
    print(
        f"{len(attempts)} sizes past the limits refused, within {1e3 * slowest:.0f} ms and 300 MB"
    )


PARTS: dict[str, tuple[Callable[[int], None], int]] = {
    "packets": (packets, 10**6),
    "wide": (partial(packets, band=80), 10**5),
    "restarts": (restarts, 1000),
    "scaling": (scaling, 0),
    "limits": (limits, 0),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=PARTS, help="(all)")
    parser.add_argument("--count", type=int, help="of packets or rounds")
    options = parser.parse_args()
    if options.part:
        part, count = PARTS[options.part]
        part(options.count or count)
        return
    print_machine()
    sys.exit(
        max(
            subprocess.run([sys.executable, __file__, p], check=False).returncode != 0
            for p in PARTS
        )
    )


if __name__ == "__main__":
    main()
