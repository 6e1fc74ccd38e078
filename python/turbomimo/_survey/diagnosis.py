# SPDX-License-Identifier: GPL-3.0-or-later
"""Why little decoded, measured from an excerpt of the samples."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median

import numpy as np

from .._base.arguments import Array
from .._base.streaming import Packet
from .._frame import frame_format
from .._ofdm import ofdm_format
from . import measures
from .dsss import has_dsss
from .preambles import Preamble, channel_centre, find_preambles, lies_inside
from .waveforms import WIFI, Waveform, waveform_of
from .weakness import weakness

_ACQUIRED = 0.1  # of the width: the carrier offset that a front end removes
_WHOLE = 0.85  # the match of a preamble that was taken rightly, at 5 dB or more
_FFT_SIZES = (64, 128, 256, 512, 1024, 2048, 4096)  # smaller ones have the preamble of 64
_CLIPPED = 0.02
_STEADY_SAMPLES = 1 << 15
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
    rate_assumed: bool = False
    """Then it would follow --bandwidth."""
    recovered: int = 0
    """Packets that others had hidden."""
    fmt: frame_format | None = None
    ofdm: ofdm_format | None = None
    """With `fmt`, a user's own link in place of 802.11."""

    @cached_property
    def waveform(self) -> Waveform:
        return waveform_of(self.ofdm)

    def preambles(self, samples: Array, width: float | None = None) -> list[Preamble]:
        return find_preambles(samples, self.rate, width or self.bandwidth, self.waveform)

    def weakness(self) -> str:
        if self.recovered:
            return (
                "Packets collide, and too few of them can be taken apart. That takes as many "
                "antennas as there are streams on the air, or senders about 12 dB apart. Else "
                "give them a more robust format, or a longer --interval."
            )
        return weakness(self.failures, self.antennas, self.bandwidth, self.fmt)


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
        f"{attempt.bandwidth / 1e6:g}{', like 802.11p' * (width == 10e6 and not attempt.ofdm)}. "
        f"Give {f'--rate {_flag(attempt.rate)} with ' * attempt.rate_assumed}"
        f"--bandwidth {_flag(width)}"
    )
    if attempt.from_file:
        text += f", or --rate {_flag(rate)} if the samples were really taken at that rate"
    return f"{text}."


def _other_waveforms(attempt: Attempt) -> Iterator[tuple[Waveform, str]]:
    if attempt.ofdm:
        yield WIFI, "These are 802.11 packets: leave out the options of your own link."
    for size in _FFT_SIZES if attempt.ofdm else _FFT_SIZES[:1]:
        advice = f"These packets have an FFT of {size}: give --fft-size {size}."
        if not attempt.ofdm:
            advice = "These packets are of a link of your own: give its options, or --link."
        yield waveform_of(ofdm_format(size)), advice


def _misreadings(samples: Array, attempt: Attempt) -> Iterator[tuple[float, str]]:
    """Other ways to take the samples, each with how well a preamble then matches."""
    rate, width, size = attempt.rate, attempt.bandwidth, attempt.waveform.size
    swapped = "I and Q are swapped."
    if attempt.from_file:
        swapped += " With --swap-iq the preambles are whole, so --format and --rate are right."
    yield _match(attempt.preambles(samples.conj())), swapped
    for lag in measures.repeat_lags(samples, size - 1, min(102 * size, samples.shape[1] // 4), 6):
        other = rate * size / lag
        if abs(other / width - 1) > 0.01:
            yield _match(attempt.preambles(samples, other)), _other_width(other, attempt)
    for count in (2, 3, 4) if attempt.may_be_interleaved else ():
        # Interleaving looks much like a faster rate, but leaves images of the signal.
        images = attempt.preambles(samples, width / count)
        if images:  # among many packets, the clearest few may all be of one image
            first = max(images[0].before, 0)
            length = round(attempt.waveform.span * count * rate / width)
            images += attempt.preambles(samples[:, first : first + length], width / count)
        if len({round(image.offset * count / rate) % count for image in images}) > 1:
            text = f"The file interleaves {count} antennas: give --channels {count}."
            yield 2 * _match(attempt.preambles(samples[:1, ::count])), text
    for waveform, text in _other_waveforms(attempt):
        yield _match(find_preambles(samples, rate, width, waveform)), text


def _shortened(samples: Array, attempt: Attempt) -> tuple[Array, bool]:
    """And whether their power is steady. Then any stretch tells as much as the whole."""
    steady = measures.burst_db(samples) < 2.5
    length = max(_STEADY_SAMPLES, 4 * attempt.waveform.span) * attempt.rate / attempt.bandwidth
    return samples[:, : round(length)] if steady else samples, steady


def _scaled(samples: Array) -> Array:
    scaled: Array = samples / max(np.abs(samples).max(initial=0), 1e-30)
    return scaled


def swapped_chains(samples: Array, attempt: Attempt) -> str | None:
    """Names the chains whose I and Q are swapped, where those of others are not."""
    scaled = _scaled(_shortened(samples, attempt)[0])
    leads = [
        _match(attempt.preambles(chain.conj())) - _match(attempt.preambles(chain))
        for chain in scaled[:, None]
    ]
    swapped = [str(chain) for chain, lead in enumerate(leads) if lead > 0.2]
    if not swapped or min(leads) > -0.2:
        return None
    return (
        f"I and Q are swapped on chain{'s' * (len(swapped) > 1)} {' and '.join(swapped)} alone, "
        "counting from 0. Exchange the leads there, or conjugate those samples."
    )


def _mistuning(preambles: Sequence[Preamble], attempt: Attempt) -> str | None:
    width = attempt.bandwidth
    missed = [
        preamble.offset
        for preamble in preambles
        if all(abs(preamble.offset - o) > _ACQUIRED * width for o in attempt.offsets)
    ]
    if 2 * len(missed) <= len(preambles):
        return None
    offset = channel_centre(sorted(missed)[len(missed) // 2], width, None)
    text = (
        f"The signal is {abs(offset) / 1e6:g} MHz {'above' if offset > 0 else 'below'} the centre"
    )
    inside = lies_inside(offset, attempt.rate, width)
    if not inside:
        text += ", partly outside the band"
    if not attempt.from_file:
        return f"{text}: move --freq by that much."
    if inside:
        return f"{text}: give --offset={_flag(offset)}."
    return f"{text}. Record it again there, or try --offset={_flag(offset)}."


def _other_prefix(samples: Array, attempt: Attempt) -> str | None:
    """A link's header has the data's prefix, if that is more than a quarter of the FFT."""
    if not attempt.ofdm:
        return None
    size, ratio = attempt.ofdm.fft_size, attempt.rate / attempt.bandwidth
    period = measures.symbol_period(samples, size * ratio)
    if period is None or abs((prefix := period / ratio - size) - attempt.ofdm.cp) <= 2:
        return None
    # Short packets blur the period by about a sample, so a usual length is the likeliest.
    usual = 4 * round(prefix / 4)
    likeliest = usual if abs(usual - prefix) <= 1.5 else round(prefix)
    return f"The sender's cyclic prefix is about {likeliest} samples long: try --cp {likeliest}."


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
    ratio, waveform = attempt.rate / attempt.bandwidth, attempt.waveform
    if 0 < samples.shape[1] < 30 * waveform.unit * ratio:
        return [f"There are only {samples.shape[1]} samples, too few for a packet."]
    if samples.size == 0 or np.all(samples == samples[:, :1]):
        if attempt.failures:
            return [attempt.weakness()]
        return ["The samples are all the same: nothing was recorded."] * bool(samples.size)
    samples, steady = _shortened(samples, attempt)
    scaled = _scaled(samples)
    preambles = attempt.preambles(scaled)
    found = []
    if not (attempt.ofdm and preambles) and has_dsss(scaled, attempt.rate):
        found.append("This looks like 802.11b (DSSS), which this receiver does not decode.")
        if not preambles and not attempt.failures:
            return found
    if not attempt.passed and _match(preambles) < _WHOLE:
        match, text = max(_misreadings(scaled, attempt), key=lambda pair: pair[0])
        if match > _match(preambles) + 0.1:
            return [*found, text]
    if mistuning := _mistuning(preambles, attempt):
        found.append(mistuning)
    elif clipped := clipping(samples, bool(preambles or attempt.failures)):
        found.append(clipped)
    elif attempt.failures:
        found.append(attempt.weakness())
    elif preambles and not attempt.passed and (prefix := _other_prefix(scaled, attempt)):
        found.append(prefix)
    elif preambles and _match(preambles) < _WHOLE:
        # The match is near s / (1 + s) for a tone's SNR s, over two symbols.
        match = median(preamble.match for preamble in preambles)
        share = len(waveform.tones) / (2 * waveform.size)
        snr = 10 * math.log10(match / (1 - match) * share / len(samples) ** 0.5)
        found.append(
            f"The signal is too weak for any {'format' if attempt.ofdm else 'MCS'}: "
            f"its SNR is about {round(snr)} dB."
        )
    elif not preambles and steady:
        found.append(
            "The power is steady, with no bursts: there is only noise or a carrier, or the signal "
            "is too weak to see. Check the frequency, the antenna and the gain."
        )
    return found
