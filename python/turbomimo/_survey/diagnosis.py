# SPDX-License-Identifier: GPL-3.0-or-later
"""Why little 802.11 decoded, measured from an excerpt of the samples."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np

from .._base.arguments import Array
from .._blocks.streaming import Packet
from . import measures
from .dsss import has_dsss
from .preambles import SAME_CHANNEL, Preamble, channel_centre, find_preambles

# The "snr_db" at which 10% of 500-byte packets fail, with one stream in white noise.
_HT_NEEDS = (1, 4, 6, 9, 13, 17, 19, 20, 25, 27)
_LEGACY_NEEDS = {6: 1, 9: 4, 12: 4, 18: 6, 24: 9, 36: 13, 48: 17, 54: 19}
_FADING_DB = 8
_CLIPPED = 0.02
_STEADY_SAMPLES = 1 << 15
_SHORTEST_PACKET = 480
_USUAL_WIDTHS = (5e6, 10e6, 20e6, 40e6)
_USUAL_RATES = 1e6 * np.array([20, 23.04, 25, 30, 30.72, 40, 50, 56, 60, 61.44, 80, 100, 122.88])


@dataclass(frozen=True)
class Attempt:
    """How the samples were taken and decoded, and what came of it."""

    rate: float
    bandwidth: float
    antennas: int
    offsets: Sequence[float]
    passed: int
    failures: Sequence[Packet]
    from_file: bool
    may_be_interleaved: bool = False


def _flag(hertz: float) -> str:
    return f"{hertz / 1e6:g}e6"


def _match(preambles: Sequence[Preamble]) -> float:
    return max((preamble.match for preamble in preambles), default=0)


def _other_width(width: float, attempt: Attempt) -> str:
    """A narrower signal and a faster sample rate look alike."""
    rate = attempt.rate * attempt.bandwidth / width
    nearest = _USUAL_RATES[np.argmin(np.abs(_USUAL_RATES - rate))]
    rate = nearest if abs(nearest / rate - 1) < 0.006 else float(f"{rate:.3g}")
    usual = [known for known in _USUAL_WIDTHS if abs(known / width - 1) < 0.006]
    width = usual[0] if usual else float(f"{width:.3g}")
    text = (
        f"The signal has another bandwidth: it is {width / 1e6:g} MHz wide, not "
        f"{attempt.bandwidth / 1e6:g}{', like 802.11p' * (width == 10e6)}. "
        f"Give --bandwidth {_flag(width)}"
    )
    if attempt.from_file:
        text += f", or --rate {_flag(rate)} if the samples were really taken at that rate"
    return f"{text}."


def _misreadings(samples: Array, attempt: Attempt) -> Iterator[tuple[float, str]]:
    """Other ways to take the samples, each with how well a preamble then matches."""
    rate, width = attempt.rate, attempt.bandwidth
    swapped = "I and Q are swapped."
    if attempt.from_file:
        swapped += " With --swap-iq the preambles are whole, so --format and --rate are right."
    yield _match(find_preambles(samples.conj(), rate, width)), swapped
    for lag in measures.repeat_lags(samples, 63, 6500, 6):
        other = rate * 64 / lag
        if abs(other / width - 1) > 0.01:
            yield _match(find_preambles(samples, rate, other)), _other_width(other, attempt)
    for count in (2, 3, 4) if attempt.may_be_interleaved else ():
        # Interleaving looks much like a faster rate, but leaves images of the signal.
        images = find_preambles(samples, rate, width / count)
        if len({round(image.offset * count / rate) % count for image in images}) > 1:
            parted = samples[:1, ::count]
            text = f"The file interleaves {count} antennas: give --channels {count}."
            yield 2 * _match(find_preambles(parted, rate, width)), text


def _mistuning(preambles: Sequence[Preamble], attempt: Attempt) -> str | None:
    width = attempt.bandwidth
    missed = [
        preamble.offset
        for preamble in preambles
        if all(abs(preamble.offset - o) > SAME_CHANNEL * width for o in attempt.offsets)
    ]
    if 2 * len(missed) <= len(preambles):
        return None
    offset = channel_centre(sorted(missed)[len(missed) // 2], width, None)
    text = (
        f"The signal is {abs(offset) / 1e6:g} MHz {'above' if offset > 0 else 'below'} the centre"
    )
    if abs(offset) > attempt.rate / 2 - 0.35 * width:
        return f"{text}, partly outside the band: it is another channel, or half of a wider one."
    if attempt.from_file:
        return f"{text}: give --offset={_flag(offset)}."
    return f"{text}: move --freq by that much."


def _weakness(attempt: Attempt) -> str:
    """Of the mode that failed most often."""
    modes = [
        (
            packet.get("mcs"),
            round(packet["rate_mbps"] * 20e6 / attempt.bandwidth),
            packet["streams"],
        )
        for packet in attempt.failures
    ]
    mcs, rate_mbps, streams = mode = Counter(modes).most_common(1)[0][0]
    packets = [p for p, own in zip(attempt.failures, modes, strict=True) if own == mode]
    snr = median(packet["snr_db"] for packet in packets)
    name = f"{packets[0]['rate_mbps']:g} Mb/s" if mcs is None else f"MCS {mcs}"
    needs: float = (
        _LEGACY_NEEDS.get(rate_mbps, 1)
        if mcs is None
        else _HT_NEEDS[mcs if packets[0].get("vht") else mcs % 8]
    )
    needs -= 10 * math.log10(attempt.antennas / streams)
    if snr < needs + _FADING_DB:
        return (
            f"The signal is {'too' if snr < needs + 2 else 'probably too'} weak for {name}: its "
            f"SNR is {snr:.0f} dB, and that takes about {needs:.0f} dB, or more with echoes."
        )
    return (
        f"The failed packets ({name}) began with {snr:.0f} dB over the noise, which should do. "
        "Suspect collisions, lost samples, motion, or antennas that hear the streams alike."
    )


def clipping(samples: Array, has_packets: bool) -> str | None:
    """A steady tone also dwells at its peak, so a flat top needs packets or a converter's limit."""
    if (count := measures.levels(samples)) < 10 and not measures.reaches_full_scale(samples):
        if count <= 2 and has_packets:
            return "The samples are clipped to their signs. Lower the gain."
        return f"The signal is too weak for the converter: it uses {count} levels. Raise the gain."
    share = measures.clipped_share(samples)
    at_limit = measures.reaches_full_scale(samples) and share > 5 * _CLIPPED
    if share > _CLIPPED and (has_packets or at_limit):
        return f"The samples are clipped: {share:.0%} of them, in bursts. Lower the gain."
    return None


def causes(samples: Array, attempt: Attempt) -> list[str]:
    """What was measured to be wrong, if anything."""
    if 0 < samples.shape[1] < _SHORTEST_PACKET * attempt.rate / attempt.bandwidth:
        return [f"There are only {samples.shape[1]} samples, too few for a packet."]
    if samples.size == 0 or np.all(samples == samples[:, :1]):
        if attempt.failures:
            return [_weakness(attempt)]
        return ["The samples are all the same: nothing was recorded."] * bool(samples.size)
    scaled = samples / np.abs(samples).max()
    steady = measures.burst_db(scaled) < 2.5
    if steady:  # then any stretch tells as much as the whole, and far sooner
        length = round(_STEADY_SAMPLES * attempt.rate / attempt.bandwidth)
        samples, scaled = samples[:, :length], scaled[:, :length]
    preambles = find_preambles(scaled, attempt.rate, attempt.bandwidth)
    found = []
    if has_dsss(scaled, attempt.rate):
        found.append("This looks like 802.11b (DSSS), which this receiver does not decode.")
        if not preambles and not attempt.failures:
            return found
    if not attempt.passed and _match(preambles) < 0.85:
        match, text = max(_misreadings(scaled, attempt), key=lambda pair: pair[0])
        if match > _match(preambles) + 0.1:
            return [*found, text]
    if mistuning := _mistuning(preambles, attempt):
        found.append(mistuning)
    elif clipped := clipping(samples, bool(preambles or attempt.failures)):
        found.append(clipped)
    elif attempt.failures:
        found.append(_weakness(attempt))
    elif preambles and _match(preambles) < 0.85:
        # The match is near s / (1 + s) for a tone's SNR s, over two symbols of 52 tones in 64.
        match = median(preamble.match for preamble in preambles)
        snr = 10 * math.log10(match / (1 - match) * 52 / 128 / len(samples) ** 0.5)
        found.append(f"The signal is too weak for any MCS: its SNR is about {round(snr)} dB.")
    elif not preambles and steady:
        found.append(
            "The power is steady, with no bursts: there is only noise or a carrier, or the signal "
            "is too weak to see. Check the frequency, the antenna and the gain."
        )
    return found
