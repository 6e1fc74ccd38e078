# SPDX-License-Identifier: GPL-3.0-or-later
"""802.11a/g/n/ac: blocks, and the same transmitter and receiver on arrays."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from . import _native
from ._base.arguments import Array, antenna_streams, byte_string, real, whole
from ._base.streaming import Packet
from ._blocks.bursts import FollowsRadio, burst_options, downsamplers
from ._blocks.loop import DEFAULT_ITERATIONS
from ._blocks.packet_receiver import PACKET_LLR_MAX, PacketReceiver
from ._code.ldpc import DEFAULT_SWEEPS

SAMPLE_RATE = 20e6
WIDTHS = (20, 40, 80)
WIFI_LLR_MAX: float = PACKET_LLR_MAX


def wifi_settings(**chosen: Any) -> Any:
    """The native transmit settings, with each value checked for its type."""
    settings = _native.wifi_settings()
    for name, value in chosen.items():
        kind = type(getattr(settings, name))
        if kind is bool or (name == "stbc" and isinstance(value, bool)):
            setattr(settings, name, kind(value))
        elif value is not None or name not in ("streams", "channel_width"):
            setattr(settings, name, (whole if kind is int else real)(name, value))
    return settings


class wifi_front_end(_native.wifi_front_end):
    """A sample stream per antenna in; each packet's data field out, for `sphere_detector`.

    With `live`, the source is never held up: packets queue, the backlog lowers the detector's
    effort, and a packet that finds the queue full is dropped and counted on "stats".
    `width` is 20, 40 or 80 MHz, and also the sample rate in MS/s. The headers of packets that
    it cannot take come on "skipped". Without `repairs`, packets are read as they came: no
    interference, I/Q image, skew or motion is looked for. With `csi`, each packet has its measured
    channel as "csi", for `csi_sink` and `save_csi`. Connect the decoder's "verdicts" to this
    block's, and it subtracts the packets that check, to find those that they hid.
    """

    def __init__(
        self,
        antennas: int,
        live: bool = False,
        width: int = 20,
        *,
        repairs: bool = True,
        csi: bool = False,
    ) -> None:
        super().__init__(
            whole("antennas", antennas), bool(live), whole("width", width), bool(repairs)
        )
        if csi:
            _native.report_csi(self)


class wifi_transmitter(_native.wifi_transmitter, FollowsRadio):
    """PDUs in on "pdus"; a burst per PDU out, on a sample stream per antenna.

    Args:
        antennas: 1 to 4. Those beyond a packet's streams are silent.
        mcs: 0 to 31, and 32 at 40 MHz; 0 to 9 with `vht`. Can change while running.
        rate_mbps: 6 to 54 sends 802.11a/g packets instead; 0 uses `mcs`.
        append_fcs: if False, PDUs already end in their FCS.
        level: each antenna's RMS. A packet whose peak would clip is sent lower.
        gap: zeros after each packet, as part of its burst.
        continuous: send an unbroken stream, with zeros between packets, in place of tagged
            bursts. None does so when the samples go to a Soapy sink, which needs it.
        oversampling: the radio's sample rate over the signal's, such as 25e6 / 20e6.
        width: 20, 40 or 80 MHz, and also the sample rate in MS/s. A legacy packet is
            duplicated to fill it.
        ldpc: use LDPC in place of the convolutional code.
        stbc: the chains that space-time coding adds, 0 to 2. With `vht`, 1 doubles them.
        vht: send 802.11ac.
        streams: 802.11ac's spatial streams, 1 by default. An 802.11n MCS gives its own.
        sounding: send only the training, for each PDU, which must be empty.
        length_tag: adds an input of bytes, on which tags of this name, such as "packet_len",
            give each packet's length. That input holds its source back, whereas PDUs are
            dropped once 65,536 are waiting. The block ends when it does.

    A PDU's metadata, or the tags on a packet's first byte, may choose another mode under the same
    names. "crc_included" says whether that packet already ends in its FCS.
    """

    def __init__(
        self,
        antennas: int,
        mcs: int = 0,
        rate_mbps: int = 0,
        short_gi: bool = False,
        append_fcs: bool = True,
        level: float = 0.15,
        gap: int = 1024,
        continuous: bool | None = None,
        oversampling: float = 1.0,
        *,
        width: int = 20,
        ldpc: bool = False,
        stbc: int = 0,
        vht: bool = False,
        streams: int | None = None,
        sounding: bool = False,
        length_tag: str | None = None,
    ) -> None:
        mode = wifi_settings(width=width, ldpc=ldpc, stbc=stbc, vht=vht, streams=streams)
        super().__init__(
            whole("antennas", antennas),
            whole("mcs", mcs),
            whole("rate_mbps", rate_mbps),
            bool(short_gi),
            bool(append_fcs),
            real("level", level),
            whole("gap", gap),
            burst_options(continuous, oversampling, length_tag),
            _native.wifi_mode(
                mode.width, mode.ldpc, mode.stbc, mode.vht, mode.streams, bool(sounding)
            ),
        )

    def set_mcs(self, mcs: int) -> None:
        self._set_mcs(whole("mcs", mcs))


class wifi_receiver(PacketReceiver):
    """A sample stream per antenna in; a PDU per MPDU out on "pdus", and counters on "stats".

    PDUs end in their FCS unless `strip_fcs`, and those that fail it come too, with "crc_ok"
    false, unless `drop_failed`. `live`, `width`, `repairs`, `csi` and "skipped" are as for
    `wifi_front_end`, and `oversampling` as for `wifi_transmitter`. `log_map`, `fixed_point` and
    `sweeps` are as for `ldpc_decoder`, but it is in fixed point unless `log_map`. `options` go to
    `sphere_detector`, which here takes `shortcuts` and all cores unless told otherwise.

    With `cancel`, a packet that has checked is subtracted from the samples, and those that it hid
    come too, with "recovered" (successive interference cancellation).
    """

    def __init__(
        self,
        antennas: int,
        iterations: int = DEFAULT_ITERATIONS,
        llr_max: float = WIFI_LLR_MAX,
        live: bool = False,
        *,
        fixed_point: bool | None = None,
        log_map: bool = False,
        sweeps: int = DEFAULT_SWEEPS,
        drop_failed: bool = False,
        strip_fcs: bool = False,
        oversampling: float = 1.0,
        width: int = 20,
        repairs: bool = True,
        csi: bool = False,
        cancel: bool = True,
        **options: Any,
    ) -> None:
        front = wifi_front_end(antennas, live, width, repairs=repairs, csi=csi)
        super().__init__(
            "wifi_receiver",
            front,
            iterations,
            llr_max,
            fixed_point=fixed_point,
            log_map=log_map,
            sweeps=sweeps,
            drop_failed=drop_failed,
            filters=lambda: downsamplers(oversampling, width // 20),
            strip_bytes=4 if strip_fcs else 0,
            cancel=cancel,
            **options,
        )
        self._export_messages(front, "skipped")


def wifi_modulate(
    data: bytes | Sequence[bytes],
    mcs: int = 0,
    *,
    rate_mbps: int = 0,
    short_gi: bool = False,
    append_fcs: bool = True,
    smoothing: bool = True,
    scrambler: int = 93,
    level: float = 0.15,
    width: int = 20,
    ldpc: bool = False,
    stbc: int = 0,
    vht: bool = False,
    streams: int | None = None,
    channel_width: int | None = None,
    subchannel: int = 0,
    sounding: bool = False,
    raw: bool = False,
    group_id: int = 63,
    partial_aid: int = 0,
    txop_ps_not_allowed: bool = False,
) -> Array:
    """One packet as (chains, samples) at `width` MS/s. A list of MPDUs is sent as an A-MPDU.

    Args:
        smoothing: lets a receiver smooth its channel estimate. False marks 802.11ac as beamformed.
        channel_width: sample at this rate in MS/s, with the packet in part `subchannel` of the
            band, counted from the lowest.
        sounding: send only the training. `data` must be empty.
        raw: `data` is a whole PSDU, with any FCS, delimiters and padding. A list of one such
            marks it as an A-MPDU, which 802.11ac always is.
        group_id, partial_aid, txop_ps_not_allowed: the fields of VHT-SIG-A.

    The other arguments are as for `wifi_transmitter`.
    """
    aggregated = isinstance(data, list | tuple)
    given: list[Any] = list(data) if aggregated else [data]
    mpdus = [byte_string("data", mpdu, "bytes or a list of bytes") for mpdu in given]
    settings = wifi_settings(
        mcs=mcs,
        rate_mbps=rate_mbps,
        short_gi=short_gi,
        smoothing=smoothing,
        append_fcs=append_fcs,
        scrambler=scrambler,
        level=level,
        width=width,
        ldpc=ldpc,
        stbc=stbc,
        vht=vht,
        streams=streams,
        channel_width=channel_width,
        subchannel=subchannel,
        sounding=sounding,
        group_id=group_id,
        partial_aid=partial_aid,
        txop_ps_not_allowed=txop_ps_not_allowed,
    )
    frames = mpdus
    if raw and len(frames) != 1:
        raise ValueError(f"raw takes one PSDU, not {len(frames)}")
    modulate = _native.wifi_modulate_psdu if raw else _native.wifi_modulate
    chains: Array = modulate(settings, frames[0] if raw else frames, aggregated)
    return chains


def wifi_decode(
    samples: ArrayLike,
    iterations: int = DEFAULT_ITERATIONS,
    llr_max: float = WIFI_LLR_MAX,
    *,
    width: int = 20,
    skipped: list[Packet] | None = None,
    **options: Any,
) -> list[Packet]:
    """Receives (antennas, samples) at `width` MS/s, or one antenna's samples alone.

    Returns a dict per MPDU: the metadata of `wifi_receiver`'s PDU, with its bytes as "data".
    A `skipped` list gains a dict for each packet whose header shows that it cannot be decoded.
    """
    streams = antenna_streams(samples, 4)
    receiver = wifi_receiver(len(streams), iterations, llr_max, width=width, **options)
    return receiver._decode(streams, **({} if skipped is None else {"skipped": skipped.extend}))
