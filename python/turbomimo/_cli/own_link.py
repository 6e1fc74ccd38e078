# SPDX-License-Identifier: GPL-3.0-or-later
"""What `tx`, `rx` and `decode` need to know of a user's own link."""

import argparse
from typing import Any

import numpy as np

from .._base.arguments import Array, whole
from .._blocks.bursts import LEAST_OVERSAMPLING
from .._io import link_settings
from .._io.link_settings import Settings
from .._io.payloads import LABEL, PIECE_KINDS, AnyPiece
from .._io.recordings import Recording
from .._io.resampling import Resampling
from .._io.tuning import Search
from .._link import MAX_COPIES, ofdm_modulate, ofdm_receiver, ofdm_transmitter
from .._wifi import SAMPLE_RATE
from .code_names import code_from, code_words
from .link_options import FRAME_DEFAULTS, add_frame_options, default_vectors
from .output import note
from .packet_report import receiver_settings
from .point_names import points_from

_PIECE_MARK = b"tmf%d"
_MARK_BYTES = len(_PIECE_MARK % 1)
_MARKED_KINDS = {_PIECE_MARK % version: kind for version, kind in PIECE_KINDS.items()}
_OVERHEAD = _MARK_BYTES + LABEL.size
_COPY_GAP = 320
"""Samples between the copies of a packet in a file."""
_FLAGS = ("streams", "constellation", "code", "puncture", "vectors", "fft_size", "cp")
_WIFI_FLAGS = {"mcs": 8, "width": 20, "pcap": None} | dict.fromkeys(
    ("rate_mbps", "short_gi", "ldpc", "stbc", "vht", "sounding"), 0
)
"""What only 802.11 takes, with its default."""


def add_own_link_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("your own link", "Any of these takes the place of 802.11.")
    add = group.add_argument
    add("--link", action="store_true", help="the paper's frames, where no flag below says else")
    add("--streams", type=int, help="transmit antennas, 1 to 8 (4); with --vht, 802.11ac's (1)")
    add_frame_options(group)
    add("--fft-size", type=int, help="16 to 4096 (64)")
    add("--cp", type=int, help="cyclic prefix in samples (a quarter of the FFT)")


def take_files_back(options: argparse.Namespace) -> None:
    """`--code` takes several words, and so also the names of any files that follow it."""
    if options.code and not options.files:
        count = code_words(options.code)
        options.code, options.files = options.code[:count], options.code[count:]
    if not options.files:
        taken = len(options.constellation or ()) > 1
        raise ValueError("give a FILE" + " before --constellation, which takes several" * taken)


def link_piece_in(data: bytes) -> AnyPiece | None:
    kind = _MARKED_KINDS.get(data[:_MARK_BYTES])
    if kind is None or len(data) < _OVERHEAD:
        return None
    return kind.labelled(data[_MARK_BYTES:_OVERHEAD], data[_OVERHEAD:])


class OwnLink:
    """The flags' link. What they leave out comes from `stored`, or else is the paper's."""

    def __init__(self, options: argparse.Namespace, stored: Settings | None) -> None:
        given = ({} if stored else FRAME_DEFAULTS) | _given(options)
        settings: Settings = dict.fromkeys(("streams", "puncture", "vectors", "cp")) | {
            "fft_size": 64
        }
        settings |= stored or {}
        settings |= {key: given[key] for key in settings if key in given}
        if "constellation" in given:
            settings["points"] = [
                link_settings.plain_points(points_from(name)) for name in given["constellation"]
            ]
        if "code" in given:
            code = code_from(given["code"])
            settings["code"] = link_settings.plain_code(code, " ".join(given["code"]))
            if stored:
                _compare_codes(stored["code"], settings["code"])
        else:
            code = link_settings.code_in(settings["code"])
        if settings["streams"] is None:
            settings["streams"] = 4 if len(settings["points"]) == 1 else len(settings["points"])
        if settings["vectors"] is None:
            points = link_settings.points_in(settings["points"])
            settings["vectors"] = default_vectors(code, settings["streams"], points)
        self.fmt, self.ofdm = link_settings.formats_in(settings, code)
        version = link_settings.version_for(settings["code"])
        self.settings: Settings = settings | {"cp": self.ofdm.cp, "version": version}

    def resampling(self, recording: Recording, bandwidth: float | None) -> Resampling:
        """The signal fills a recording, unless that or `bandwidth` says less."""
        known = (bandwidth, recording.bandwidth, recording.rate, SAMPLE_RATE)
        width = next(value for value in known if value is not None)
        return Resampling(width if recording.rate is None else recording.rate, width)

    def search(self, resampling: Resampling) -> Search | None:
        """For the link's channels in a recording that has room for them off its centre."""
        if resampling.rate < LEAST_OVERSAMPLING * resampling.bandwidth:
            return None
        from .._survey.preambles import ChannelSearch  # noqa: PLC0415
        from .._survey.waveforms import waveform_of  # noqa: PLC0415

        return ChannelSearch(resampling.rate, resampling.bandwidth, waveform_of(self.ofdm))

    def receiver(self, options: argparse.Namespace, antennas: int, live: bool) -> ofdm_receiver:
        loop = (options.iterations, options.llr_max, live)
        return ofdm_receiver(self.fmt, self.ofdm, antennas, *loop, **receiver_settings(options))


def _compare_codes(stored: Settings, given: Settings) -> None:
    if "reference" in stored and stored.get("digest") != given.get("digest"):
        note(f"--code does not encode as {stored['reference']} did when the recording was made.")


def _given(options: argparse.Namespace) -> dict[str, Any]:
    return {flag: value for flag in _FLAGS if (value := getattr(options, flag)) is not None}


def own_link_from(options: argparse.Namespace, stored: Any = None) -> OwnLink | None:
    """None stands for 802.11. `stored` is a recording's settings."""
    given = set(_given(options)) - ({"streams"} if getattr(options, "vht", False) else set())
    if not (options.link or given or stored is not None):
        return None
    for flag, default in _WIFI_FLAGS.items():
        if getattr(options, flag, None) not in (None, default):
            raise ValueError(f"--{flag.replace('_', '-')} is for 802.11, not for your own link")
    return OwnLink(options, None if stored is None else link_settings.checked_settings(stored))


class LinkSender:
    """A `sender.Sender`."""

    fewer_antennas = "Give fewer --streams."

    def __init__(self, link: OwnLink, options: argparse.Namespace) -> None:
        self._link, self._level = link, options.level
        self._repeats = whole("--repeats", options.repeats, 0, MAX_COPIES - 1)
        self.link: Settings | None = link.settings
        overhead = _OVERHEAD if options.payload else 0
        self.body_size = whole("--length", options.length, overhead + 1, 65535) - overhead
        # Also refuses a packet that is too long, before any radio is opened.
        self.antennas = len(self.modulate(bytes(options.length), 0))

    def test_packet(self, number: int, body: bytes) -> bytes:
        return body

    def piece_packet(self, piece: AnyPiece, number: int) -> bytes:
        return _PIECE_MARK % piece.version + piece.label + piece.data

    def modulate(self, packet: bytes, number: int) -> Array:
        link = self._link
        first, *repeats = (
            ofdm_modulate(packet, link.fmt, link.ofdm, sequence=number, level=self._level, copy=n)
            for n in range(1 + self._repeats)
        )
        return np.hstack([first, *(np.pad(each, ((0, 0), (_COPY_GAP, 0))) for each in repeats)])

    def transmitter(self, continuous: bool, oversampling: float) -> Any:
        return ofdm_transmitter(
            self._link.fmt,
            self._link.ofdm,
            level=self._level,
            continuous=continuous,
            oversampling=oversampling,
            repeats=self._repeats,
        )
