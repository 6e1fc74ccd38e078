# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's own frames over OFDM: blocks, and the same transmitter and receiver on arrays."""

import warnings
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from . import _native
from ._base.arguments import Array, antenna_streams, byte_string, instance, real, whole
from ._base.streaming import Packet
from ._blocks.bursts import FollowsRadio, burst_options, downsamplers, follower_for
from ._blocks.loop import DEFAULT_ITERATIONS
from ._blocks.packet_receiver import PACKET_LLR_MAX, PacketReceiver
from ._code.ldpc import DEFAULT_SWEEPS
from ._frame import checked_format, frame_format
from ._ofdm import ofdm_format
from ._options import detector_options

Formats = frame_format | Sequence[frame_format]
MAX_ANTENNAS = 16
MAX_COPIES = 4
MISMATCH = "the sender has another frame format, or other tones, than this receiver"


def _settings(fmt: Formats, ofdm: ofdm_format | None) -> tuple[list[frame_format], ofdm_format]:
    formats = [checked_format(each) for each in (fmt if isinstance(fmt, list | tuple) else [fmt])]
    if not formats:
        raise ValueError("fmt must be a frame_format, or a list of 1 to 64 of them")
    return formats, ofdm_format() if ofdm is None else instance("ofdm", ofdm, ofdm_format)


class ofdm_transmitter(_native.ofdm_transmitter, FollowsRadio):
    """PDUs of 1 to 65,535 bytes in on "pdus"; a burst each out, on a sample stream per antenna.

    Packets are numbered as they come, unless a PDU has a "sequence". One with a "copy" from 1 to
    3 is a repeat of that number, or else of the last packet, which receivers combine with the
    other copies. Both keys are ignored in a receiver's PDU, known by its "crc_ok", so that a
    relay sends new packets.

    Args:
        fmt: a `frame_format`, or a list of them to choose from. There are as many antennas as
            the most streams, and those beyond a packet's are silent.
        ofdm: an `ofdm_format`; by default 64 tones and a prefix of 16.
        format_index: which of the list to use. Can change while running, and a PDU's
            "format_index" overrides it.
        level, gap, continuous, oversampling, length_tag: as for `wifi_transmitter`.
        repeats: 0 to 3 further copies that follow each packet in its burst, unless its PDU has
            a "copy". Can change while running.
    """

    def __init__(
        self,
        fmt: Formats,
        ofdm: ofdm_format | None = None,
        format_index: int = 0,
        level: float = 0.15,
        gap: int = 1024,
        continuous: bool | None = None,
        oversampling: float = 1.0,
        *,
        length_tag: str | None = None,
        repeats: int = 0,
    ) -> None:
        super().__init__(
            *_settings(fmt, ofdm),
            whole("format_index", format_index),
            real("level", level),
            whole("gap", gap),
            burst_options(continuous, oversampling, length_tag),
        )
        self.set_repeats(repeats)

    def set_repeats(self, repeats: int) -> None:
        _native.set_repeats(self, whole("repeats", repeats, 0, MAX_COPIES - 1))

    def set_format_index(self, format_index: int) -> None:
        self._set_format_index(whole("format_index", format_index))


class ofdm_front_end(_native.ofdm_front_end):
    """A sample stream per antenna in; each packet's frames out, for `sphere_detector`.

    Args:
        fmt, ofdm: the transmitter's. A packet in any other format is counted in
            "format_mismatches".
        antennas: 1 to 16; by default as many as the transmitter's.
        live, repairs, csi: as for `wifi_front_end`.
        sample_rate: only scales the hertz and Mb/s that PDUs report.
    """

    def __init__(
        self,
        fmt: Formats,
        ofdm: ofdm_format | None = None,
        antennas: int | None = None,
        live: bool = False,
        sample_rate: float = 20e6,
        *,
        repairs: bool = True,
        csi: bool = False,
    ) -> None:
        formats, tones = _settings(fmt, ofdm)
        count = max(each.streams for each in formats) if antennas is None else antennas
        super().__init__(
            formats,
            tones,
            whole("antennas", count),
            bool(live),
            real("sample_rate", sample_rate),
            bool(repairs),
        )
        if csi:
            _native.report_csi(self)


class ofdm_receiver(PacketReceiver):
    """A sample stream per antenna in; each packet's bytes out on "pdus", and counters on "stats".

    Packets that fail their CRC come too, with "crc_ok" false, unless `drop_failed`. They are
    kept, and decoded again with any repeat that fails too; "copies" says how many a packet took.
    Once it has been delivered, its other copies are only counted, in "duplicates". With
    `search`, the link may lie anywhere in the band that `oversampling` gives; by default that is
    so unless `live` at a `sample_rate` above 5e6. The other arguments are as for
    `ofdm_front_end` and `wifi_receiver`.
    """

    def __init__(
        self,
        fmt: Formats,
        ofdm: ofdm_format | None = None,
        antennas: int | None = None,
        iterations: int = DEFAULT_ITERATIONS,
        llr_max: float = PACKET_LLR_MAX,
        live: bool = False,
        *,
        sample_rate: float = 20e6,
        fixed_point: bool | None = None,
        log_map: bool = False,
        sweeps: int = DEFAULT_SWEEPS,
        drop_failed: bool = False,
        oversampling: float = 1.0,
        repairs: bool = True,
        search: bool | None = None,
        csi: bool = False,
        cancel: bool = True,
        **options: Any,
    ) -> None:
        named = detector_options(True, llr_max=llr_max, detector=options.get("detector", "sphere"))
        for each in _settings(fmt, ofdm)[0]:
            named.validate_vector_bits(each.channel_bits // each.vectors)
        front = ofdm_front_end(fmt, ofdm, antennas, live, sample_rate, repairs=repairs, csi=csi)
        super().__init__(
            "ofdm_receiver",
            front,
            iterations,
            llr_max,
            fixed_point=fixed_point,
            log_map=log_map,
            sweeps=sweeps,
            drop_failed=drop_failed,
            cancel=cancel,
            filters=lambda: downsamplers(oversampling),
            follower=follower_for(
                front.input_signature().max_streams(),
                real("oversampling", oversampling) * sample_rate,
                sample_rate,
                _settings(fmt, ofdm)[1],
                live,
                search,
            ),
            **options,
        )


def ofdm_modulate(
    data: bytes,
    fmt: Formats,
    ofdm: ofdm_format | None = None,
    *,
    format_index: int = 0,
    sequence: int = 0,
    level: float = 0.15,
    copy: int = 0,
) -> Array:
    """One packet of 1 to 65,535 bytes, as (streams, samples).

    `sequence` goes into its header, modulo 65,536. A `copy` from 1 to 3 is a repeat: the same
    bytes under the same number, through another interleaver. Receivers combine the copies that
    fail alone (HARQ). The other arguments are as for `ofdm_transmitter`.
    """
    formats, tones = _settings(fmt, ofdm)
    chosen = formats[whole("format_index", format_index, 0, len(formats) - 1)]
    chains: Array = _native.link_settings([chosen], tones).modulate(
        byte_string("data", data),
        0,
        whole("sequence", sequence, 0, 2**63) % 65536,
        real("level", level),
        whole("copy", copy, 0, MAX_COPIES - 1),
    )
    return chains


def ofdm_decode(
    samples: ArrayLike,
    fmt: Formats,
    ofdm: ofdm_format | None = None,
    iterations: int = DEFAULT_ITERATIONS,
    llr_max: float = PACKET_LLR_MAX,
    **options: Any,
) -> list[Packet]:
    """Receives (antennas, samples), or one antenna's samples alone.

    Returns a dict per packet: the metadata of `ofdm_receiver`'s PDU, with its bytes as "data".
    Warns of packets that were sent in another format.
    """
    streams = antenna_streams(samples, MAX_ANTENNAS)
    receiver = ofdm_receiver(fmt, ofdm, len(streams), iterations, llr_max, **options)
    packets = receiver._decode(streams)
    if skipped := receiver.stats()["front_end"]["format_mismatches"]:
        warnings.warn(f"skipped {skipped} packet(s): {MISMATCH}", RuntimeWarning, stacklevel=2)
    return packets
