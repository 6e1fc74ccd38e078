# SPDX-License-Identifier: GPL-3.0-or-later
"""`tx --out`."""

import argparse
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from .._io.datatypes import checked_component, datatype_name
from .._io.formats.raw import format_in_name
from .._io.recorder import recording_paths, start_recording
from .._io.resampling import Resampling
from .._io.sample_writer import SampleWriter
from .._io.sigmf_files import DATA, META
from .._io.writing import RecordFile, writing_to
from .output import check_outputs, counted, link_files, note
from .radio_options import resampling_from
from .sender import Sender

_LEAST_GAP = 320
"""Samples between packets in a file, at the signal's rate."""
_LONGEST_FILL = 0.1
"""Seconds of silence written at a time, behind which the next packet has to wait."""


def _raw_component(options: argparse.Namespace) -> np.dtype[Any] | None:
    """None stands for SigMF."""
    name = options.format or format_in_name(options.out)
    if name is None and options.out == "-":
        raise ValueError("--out - writes raw samples, and needs their --format")
    if name and options.out.endswith((META, DATA, ".sigmf")):
        raise ValueError("--format is for raw samples; a SigMF recording is written as cf32")
    return None if name is None else checked_component(name)


def _start_sigmf(options: argparse.Namespace, sender: Sender, resampling: Resampling) -> str:
    """Returns where the samples belong."""
    meta, data = map(str, recording_paths(options.out))
    check_outputs([meta, data], [options.payload, *link_files(options)])
    for name in (meta, data):
        _refuse_to_replace(name, options.overwrite)
    with writing_to(meta):
        start_recording(options.out, sender.antennas, resampling, options.freq, True, sender.link)
    return data


def _refuse_to_replace(name: str, overwrite: bool) -> None:
    if name != "-" and Path(name).is_file() and not overwrite:
        raise FileExistsError(f"{name} exists; name another file, or give --overwrite")


def _note_level(writer: SampleWriter, component: np.dtype[Any]) -> None:
    if writer.clipped:
        fate = "exceed full scale" if component.kind == "f" else "were clipped"
        note(
            f"{writer.clipped} of {counted(writer.values, 'value')} {fate}, with a peak of "
            f"{writer.peak:.2f}. Lower --level."
        )
    elif component.kind != "f" and writer.values:
        steps = writer.peak * 2 ** (8 * component.itemsize - 1)
        advice = " That is coarse: raise --level." * (steps < 16)  # an SNR of about 22 dB
        note(f"The peak is {writer.peak:.2g} of full scale, and nothing was clipped.{advice}")


def to_file(options: argparse.Namespace, sender: Sender, packets: Iterator[bytes | None]) -> int:
    """Returns the number written. `packets` gives None while it has nothing ready."""
    is_pipe = options.out == "-" or Path(options.out).is_fifo()
    if options.count == 0 and not options.payload and not is_pipe:
        raise ValueError("--count 0 would write a file without end")
    if options.freq is not None and not 0 < options.freq < 1e12:
        raise ValueError("--freq must be above 0")
    resampling = resampling_from(options)
    name, component = options.out, _raw_component(options)
    if component is None:
        name, component = _start_sigmf(options, sender, resampling), np.dtype("<f4")
        described = "and its .sigmf-meta"
    else:
        _refuse_to_replace(name, options.overwrite)
        described = f"as {datatype_name(component)} at {options.rate / 1e6:g} MS/s"
    least_gap = round(_LEAST_GAP * resampling.rate / resampling.lane_rate)
    sent, busy = 0, time.monotonic()
    with closing(RecordFile(name)) as file:
        writer = SampleWriter(file, component, sender.antennas)
        for packet in packets:
            idle, busy = time.monotonic() - busy, time.monotonic()
            if packet is not None:
                chains = resampling.raised(sender.modulate(packet, sent))
                writer.write(chains)
                period = round(options.interval * options.rate)
                writer.pause(max(least_gap, period - chains.shape[1]))
                sent += 1
            elif file.is_pipe:  # its reader may be a radio, which must not run dry
                writer.pause(round(min(idle, _LONGEST_FILL) * options.rate))
    note(f"Wrote {file.name} {described}")
    _note_level(writer, component)
    return sent
