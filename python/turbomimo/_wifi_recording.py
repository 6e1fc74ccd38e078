# SPDX-License-Identifier: GPL-3.0-or-later
"""802.11 from recordings of any rate and width."""

from collections.abc import Callable
from typing import Any

from ._base.arguments import real
from ._blocks.loop import DEFAULT_ITERATIONS
from ._blocks.streaming import Packet
from ._io.formats import open_recording
from ._io.recordings import Recording
from ._io.resampling import Resampling
from ._io.tuning import Tuner
from ._wifi import SAMPLE_RATE, WIFI_LLR_MAX, wifi_receiver

MAX_ANTENNAS = 4


def in_true_units(packets: list[Packet], bandwidth: float) -> list[Packet]:
    """The receiver's hertz and Mb/s assume 20 MS/s."""
    if bandwidth != SAMPLE_RATE:
        for packet in packets:
            packet["cfo_hz"] *= bandwidth / SAMPLE_RATE
            packet["rate_mbps"] *= bandwidth / SAMPLE_RATE
            if "doppler_hz" in packet:
                packet["doppler_hz"] *= bandwidth / SAMPLE_RATE
            if offsets := packet.get("chain_cfo_hz"):
                packet["chain_cfo_hz"] = [hertz * bandwidth / SAMPLE_RATE for hertz in offsets]
    return packets


def wifi_resampling(recording: Recording, bandwidth: float | None) -> Resampling:
    if bandwidth is None:
        bandwidth = SAMPLE_RATE if recording.bandwidth is None else recording.bandwidth
    bandwidth = real("bandwidth", bandwidth)
    return Resampling(bandwidth if recording.rate is None else recording.rate, bandwidth)


def wifi_tuner(
    recording: Recording,
    resampling: Resampling,
    make_receiver: Callable[[], wifi_receiver],
    offset: float | None,
    with_arrays: bool = False,
) -> Tuner:
    """For the channel at `offset`, or else for every occupied one."""
    if recording.antennas > MAX_ANTENNAS:
        raise ValueError(
            f"the files hold {recording.antennas} antennas, and the receiver takes 1 to "
            f"{MAX_ANTENNAS}. Files given together are the antennas of one recording; decode "
            "separate ones in turn."
        )
    search = None
    if offset is None and resampling.rate > 1.01 * resampling.bandwidth:
        from ._survey.preambles import ChannelSearch  # noqa: PLC0415

        search = ChannelSearch(resampling.rate, resampling.bandwidth)
    return Tuner(recording, resampling, make_receiver, offset, search, with_arrays)


def wifi_decode_recording(
    recording: Any,
    iterations: int = DEFAULT_ITERATIONS,
    llr_max: float = WIFI_LLR_MAX,
    *,
    offset: float | None = None,
    bandwidth: float | None = None,
    **options: Any,
) -> list[Packet]:
    """Decodes every occupied channel of a recording, as `turbomimo decode` does.

    Returns dicts as `wifi_decode` does, with "start" in the recording's own samples. They have
    "frequency_hz" and "time_ns" where the recording tells, and "offset_hz" if it is wide.

    Args:
        recording: from `open_recording`, or the files to give that.
        offset: decodes only the channel that is this many hertz above the centre.
        bandwidth: the transmitter's sample rate, if not 20e6; 10e6 for 802.11p.
    """
    if not isinstance(recording, Recording):
        recording = open_recording(recording)
    antennas, resampling = recording.antennas, wifi_resampling(recording, bandwidth)
    tuner = wifi_tuner(
        recording,
        resampling,
        lambda: wifi_receiver(antennas, iterations, llr_max, **options),
        None if offset is None else real("offset", offset),
        with_arrays=True,
    )
    packets: list[Packet] = []
    tuner.run(packets.extend)
    for packet in packets:
        del packet["arrived"]
        shape = (-1, antennas, packet.get("space_time_streams", packet["streams"]))
        packet["channel_estimate"] = packet["channel_estimate"].reshape(shape)
    return in_true_units(packets, resampling.bandwidth)
