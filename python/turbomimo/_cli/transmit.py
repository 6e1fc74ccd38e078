# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo tx`."""

import argparse
import struct
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._base.arguments import whole
from .._blocks.streaming import run_until_done
from .._io.radios import Radio
from .._io.sigmf_files import start_recording
from .._wifi import wifi_modulate, wifi_transmitter
from .output import check_outputs, counted, note
from .radio_options import add_radio_options, radio_from

_LOCAL_ADDRESS = bytes.fromhex("020000000001")
_EXPERIMENTAL_ETHERTYPE = bytes.fromhex("aaaa0300000088b5")
_OVERHEAD = 24 + len(_EXPERIMENTAL_ETHERTYPE) + 4  # MAC header, LLC and FCS


def configure(parser: argparse.ArgumentParser) -> None:
    device = add_radio_options(parser, "the lowest")
    device.add_argument("--out", metavar="FILE", help="write SigMF instead, or interleaved .cf32")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--mcs", type=int, default=8, help="0 to 31; one antenna per stream (8)")
    add("--rate-mbps", type=int, default=0, help="send 802.11a/g at 6 to 54 Mb/s instead")
    add = parser.add_argument
    add("--short-gi", action="store_true")
    add("--length", type=int, default=300, help="bytes per packet, FCS included (300)")
    add("--payload", metavar="FILE", help="send this file's bytes instead of random ones")
    add("--count", type=int, help="packets (100, or the whole payload); 0 for no end")
    add("--interval", type=float, default=0.01, help="seconds from packet to packet (0.01)")
    add("--level", type=float, default=0.15, help="RMS, of full scale (0.15)")


def _frames(options: argparse.Namespace) -> Iterator[bytes]:
    """Numbered broadcast data frames, without their FCS."""
    size = options.length - _OVERHEAD

    def payloads() -> Iterator[bytes]:
        if options.payload:
            with open(options.payload, "rb") as file:
                yield from iter(lambda: file.read(size), b"")
        else:
            rng = np.random.default_rng(0)
            yield from (rng.bytes(size) for _ in count())

    limit = options.count if options.count is not None else None if options.payload else 100
    addresses = b"\xff" * 6 + 2 * _LOCAL_ADDRESS
    for number, payload in enumerate(islice(payloads(), limit or None)):
        header = b"\x08\x00\x00\x00" + addresses + struct.pack("<H", number % 4096 << 4)
        yield header + _EXPERIMENTAL_ETHERTYPE + payload


def _to_file(options: argparse.Namespace, antennas: int, mode: dict[str, Any]) -> int:
    if options.count == 0 and not options.payload:
        raise ValueError("--count 0 would write a file without end")
    path = Path(options.out)
    if path.suffix != ".cf32":
        path = start_recording(options.out, antennas, options.rate, options.rate, options.freq)
    elif path.exists():
        raise FileExistsError(f"{path} exists; name another file")
    sent = 0
    with path.open("wb") as file:
        for frame in _frames(options):
            chains = wifi_modulate(frame, scrambler=sent % 127 + 1, **mode)
            file.write(chains.T.tobytes())
            gap = max(320, round(options.interval * options.rate) - chains.shape[1])
            file.seek(gap * antennas * chains.itemsize, 1)
            file.truncate()  # extends the file with zeros
            sent += 1
    note(f"Wrote {path}{'' if path.suffix == '.cf32' else ' and its .sigmf-meta'}")
    return sent


def _to_radio(options: argparse.Namespace, radio: Radio, mode: dict[str, Any]) -> int:
    transmitter = wifi_transmitter(radio.channels, **mode)
    sink = radio.open(transmit=True)
    flowgraph = gr.top_block()
    for port in range(radio.channels):
        flowgraph.connect((transmitter, port), (sink, port))
    frames = _frames(options)
    posted, ended = 0, False
    started = synced = time.monotonic()

    def finish() -> None:
        nonlocal ended
        ended = True
        transmitter._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))

    def tick() -> None:
        nonlocal posted, synced
        now = time.monotonic()
        if now - synced > 60:
            radio.arm(sink, transmitter)
            synced = now
        while not ended and posted * options.interval <= now - started:
            if posted - transmitter.stats()["packets"] > 512:
                return
            frame = next(frames, None)
            if frame is None:
                return finish()
            data = pmt.init_u8vector(len(frame), list(frame))
            transmitter._post(pmt.intern("pdus"), pmt.cons(pmt.make_dict(), data))
            posted += 1

    note(f"Transmitting on {radio.frequency / 1e6:g} MHz at {radio.rate / 1e6:g} MS/s.")
    radio.arm(sink, transmitter)
    with suppress(KeyboardInterrupt):
        run_until_done(flowgraph, tick, finish, period=min(0.02, max(options.interval, 0.001)))
    time.sleep(0.2)  # timed bursts are still in the radio
    return int(transmitter.stats()["packets"])


def run(options: argparse.Namespace) -> int:
    """Sends 802.11a/g/n packets through a radio, or writes them to a file."""
    check_outputs([options.out], [options.payload])
    whole("--length", options.length, _OVERHEAD + 1, 65535)
    whole("--count", options.count or 0, 0)
    if not 0 <= options.interval <= 3600:
        raise ValueError(f"--interval must be from 0 to 3600 seconds, not {options.interval}")
    if options.payload and not Path(options.payload).exists():
        raise FileNotFoundError(f"{options.payload}: no such file")
    mode = {name: getattr(options, name) for name in ("mcs", "rate_mbps", "short_gi", "level")}
    # Also refuses a packet that the standard does not allow, before any radio is opened.
    antennas = len(wifi_modulate(bytes(options.length - 4), **mode))
    radio = radio_from(options, antennas)
    sent = _to_file(options, antennas, mode) if options.out else _to_radio(options, radio, mode)
    note(f"Sent {counted(sent, 'packet')} on {counted(antennas, 'antenna')}.")
    return 0
