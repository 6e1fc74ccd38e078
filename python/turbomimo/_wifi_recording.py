# SPDX-License-Identifier: GPL-3.0-or-later
"""802.11 from recordings of any rate and width."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ._base.arguments import real
from ._base.streaming import Packet
from ._blocks.loop import DEFAULT_ITERATIONS
from ._blocks.packet_receiver import shape_estimate
from ._io.formats import open_recording
from ._io.mac_frames import mac_fields
from ._io.recordings import Recording
from ._io.resampling import Resampling
from ._io.tuning import Tuner
from ._io.wide_channels import WideChannels
from ._options import DETECTORS
from ._wifi import SAMPLE_RATE, WIDTHS, WIFI_LLR_MAX, wifi_receiver

MAX_ANTENNAS = 4


def in_true_units(packets: list[Packet], bandwidth: float) -> list[Packet]:
    """The receiver's hertz and Mb/s assume that a 20 MHz channel has 20 MS/s."""
    if bandwidth != SAMPLE_RATE:
        for packet in packets:
            packet["cfo_hz"] *= bandwidth / SAMPLE_RATE
            packet["rate_mbps"] *= bandwidth / SAMPLE_RATE
            for key in packet.keys() & {"doppler_hz", "tone_spacing_hz"}:
                packet[key] *= bandwidth / SAMPLE_RATE
            if offsets := packet.get("chain_cfo_hz"):
                packet["chain_cfo_hz"] = [hertz * bandwidth / SAMPLE_RATE for hertz in offsets]
    return packets


def wifi_resampling(
    recording: Recording,
    bandwidth: float | None,
    width: int | None = None,
    offset: float | None = None,
) -> Resampling:
    """To a channel of `width`; or to 20 MHz, where that channel has yet to be found."""
    if width not in (None, *WIDTHS):
        raise ValueError(f"width must be 20, 40 or 80 (MHz), not {width}")
    lanes = (width or 20) // 20
    if bandwidth is None:
        bandwidth = lanes * (SAMPLE_RATE if recording.bandwidth is None else recording.bandwidth)
    bandwidth = real("bandwidth", bandwidth)
    rate = bandwidth if recording.rate is None else recording.rate
    resampling = Resampling(rate, bandwidth, lanes)
    sought = lanes > 1 and offset is None and rate > 1.01 * bandwidth
    return Resampling(rate, resampling.lane_rate) if sought else resampling


def wifi_tuner(
    recording: Recording,
    resampling: Resampling,
    make_receiver: Callable[..., wifi_receiver],
    offset: float | None,
    with_arrays: bool = False,
    width: int | None = None,
    threads: int = 1,
) -> Tuner:
    """For the channel at `offset`, or else for every occupied one, up to `width`."""
    if recording.antennas > MAX_ANTENNAS:
        raise ValueError(
            f"the files hold {recording.antennas} antennas, and the receiver takes 1 to "
            f"{MAX_ANTENNAS}. Files given together are the antennas of one recording; decode "
            "separate ones in turn. If an array's columns are captures, give --captures columns."
        )
    search = None
    if offset is None and resampling.rate > 1.01 * resampling.bandwidth:
        from ._survey.preambles import ChannelSearch  # noqa: PLC0415

        search = ChannelSearch(resampling.rate, resampling.bandwidth)
    widener = None
    if resampling.lanes == 1 and width != 20 and resampling.rate >= 2 * resampling.bandwidth:
        widener = WideChannels(
            resampling.rate, resampling.bandwidth, offset, width or 20, width or WIDTHS[-1]
        )
    make_receiver = partial(make_receiver, width=20 * resampling.lanes)
    return Tuner(
        recording, resampling, make_receiver, offset, search, with_arrays, widener, threads
    )


def wifi_decode_recording(
    recording: Any,
    iterations: int = DEFAULT_ITERATIONS,
    llr_max: float = WIFI_LLR_MAX,
    *,
    offset: float | None = None,
    bandwidth: float | None = None,
    width: int | None = None,
    **options: Any,
) -> list[Packet]:
    """Decodes every occupied channel of a recording, as `turbomimo decode` does.

    Returns dicts as `wifi_decode` does, with "start" in the recording's own samples. They have
    "frequency_hz" and "time_ns" where the recording tells, and "offset_hz" if it is wide.
    Those that pass the FCS have "frame_type", and "ra", "ta", "da", "sa", "bssid" and "ssid"
    where the frame does. From an array of captures, they have the number of their "capture".

    Args:
        recording: from `open_recording`, or the files to give that.
        offset: decodes only the channel that is this many hertz above the centre.
        bandwidth: the transmitter's sample rate, if not 20e6; 10e6 for 802.11p.
        width: of the channel in MHz. By default the packets' headers tell.
        **options: go to `wifi_receiver`. Its `threads` also share a long recording by time.
    """
    if not isinstance(recording, Recording):
        recording = open_recording(recording)
    antennas = recording.antennas
    resampling = wifi_resampling(recording, bandwidth, width, offset)
    tuner = wifi_tuner(
        recording,
        resampling,
        partial(wifi_receiver, antennas, iterations, llr_max, **options),
        None if offset is None else real("offset", offset),
        with_arrays=True,
        width=width,
        # A detector in Python would only wait for the GIL, and may count on the packets' order.
        threads=options.get("threads", 0) if options.get("detector", "sphere") in DETECTORS else 1,
    )
    packets: list[Packet] = []
    tuner.run(packets.extend)
    recording._number_captures(packets)
    for packet in packets:
        del packet["arrived"]
        shape_estimate(packet)
        if packet["crc_ok"]:
            packet.update(mac_fields(packet["data"]))
    return in_true_units(packets, resampling.lane_rate)
