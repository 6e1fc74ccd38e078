# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether the packets that failed had the signal-to-noise ratio that their mode needs."""

import math
from collections import Counter
from collections.abc import Sequence
from statistics import median

from .._base.streaming import Packet
from .._frame import frame_format

# The "snr_db" at which 10% of 500-byte packets fail, with one stream in white noise.
_HT_NEEDS = (1, 4, 6, 9, 13, 17, 19, 20, 25, 27)
_LEGACY_NEEDS = {6: 1, 9: 4, 12: 4, 18: 6, 24: 9, 36: 13, 48: 17, 54: 19}
_GAP_DB = 4.5  # from Shannon's limit to those figures, give or take 1.5
_FADING_DB = 8


def _need(packet: Packet, bandwidth: float, fmt: frame_format | None) -> tuple[str, float]:
    """The mode's name, and the SNR for each of its streams."""
    if fmt:
        bits = fmt.info_bits / fmt.vectors / fmt.streams
        return "this format", 10 * math.log10(2**bits - 1) + _GAP_DB
    if (mcs := packet.get("mcs")) is not None:
        return f"MCS {mcs}", _HT_NEEDS[mcs if packet.get("vht") else mcs % 8]
    rate_mbps = packet["rate_mbps"]
    return f"{rate_mbps:g} Mb/s", _LEGACY_NEEDS.get(round(rate_mbps * 20e6 / bandwidth), 1)


def weakness(
    failures: Sequence[Packet], antennas: int, bandwidth: float, fmt: frame_format | None
) -> str:
    """Of the mode that failed most often. `fmt` is that of a user's own link."""
    modes = [(*_need(packet, bandwidth, fmt), packet["streams"]) for packet in failures]
    name, needs, streams = mode = Counter(modes).most_common(1)[0][0]
    snr = median(p["snr_db"] for p, own in zip(failures, modes, strict=True) if own == mode)
    needs -= 10 * math.log10(antennas / streams)
    if snr < needs + _FADING_DB:
        return (
            f"The signal is {'too' if snr < needs + 2 else 'probably too'} weak for {name}: its "
            f"SNR is {snr:.0f} dB, and that takes about {needs:.0f} dB. Echoes, antennas "
            "that hear the streams alike, and fewer --iterations all take more. Other senders' "
            "packets count as noise."
        )
    return (
        f"The failed packets began with {snr:.0f} dB over the noise, which should do for {name}. "
        "What spoilt them after that could not be measured."
    )
