# SPDX-License-Identifier: GPL-3.0-or-later
"""Arrays of samples through a radio path."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._base.arguments import Array, numeric, whole, wrong_shape
from .radio_path import RadioPath, paths_for
from .senders import MAX_ANTENNAS, for_each, share_out

_PIECE = 1 << 14  # samples at a time, which stay in the cache


def _chains(samples: Any) -> Array:
    array = numeric("samples", samples, np.complex64)
    sent = np.atleast_2d(array)
    if array.ndim not in (1, 2) or not 1 <= len(sent) <= MAX_ANTENNAS:
        raise wrong_shape("samples", f"(antennas, n) with 1 to {MAX_ANTENNAS} antennas", array)
    return sent


def _level(sent: Array) -> float:
    active = sent[:, sent.any(axis=0) & np.isfinite(sent).all(axis=0)]
    return math.sqrt(np.mean(np.abs(active).astype(float) ** 2)) if active.size else 0


def _in_pieces(stage: Callable[[Array], Array], samples: Array) -> Array:
    starts = range(0, max(samples.shape[1], 1), _PIECE)
    return np.hstack([stage(samples[:, at : at + _PIECE]) for at in starts])


def _carried(path: RadioPath, sent: Array, before: int, length: int) -> Array:
    """`length` samples at the receiver, with none of the delay that the path's filters have."""
    delay = _native.clock_delay
    first = delay + (path.air.profile.lead if path.air.profile else 0)
    flush = delay + first + math.ceil((first + length) * abs(path.air.settings.clock_ppm) * 1e-6)
    padded = np.pad(sent, ((0, 0), (before, length - before - sent.shape[1] + flush)))
    timed = _in_pieces(path.native.transmit, padded)
    path.native.prime(timed[:, delay:first])
    return _in_pieces(path.native.receive, timed[:, first : first + length])


def impair(
    samples: ArrayLike | Sequence[ArrayLike],
    rx_antennas: int | None = None,
    *,
    gap: int = 0,
    seed: int = 0,
    taps: Any = None,
    channel: Any = None,
    **settings: Any,
) -> Array:
    """(tx, n) samples as a receiver hears them: (rx_antennas, gap + n + gap).

    Levels in dB are relative to the wanted signal at one antenna, and None turns one off. By
    default there is only multipath. `radio_channel` is the same as a block.

    A list of up to 16 such arrays is that many senders, which are added up as in the block
    `shared_channel`. Each of `delay`, `gain_db`, `level`, `cfo_hz`, `clock_ppm`, `evm_db`,
    `backoff_db`, `taps`, `channel`, `delay_spread`, `normalise` and `doppler_hz` may then be a
    list, with an entry for each. Every sender gets its own draw of multipath. The wanted signal is
    the first sender's, before its `gain_db`, and n is where the last one ends.

    Args:
        rx_antennas: by default those of `taps` or a measurement, or as many as transmit.
        gap: samples without the signal on either side. Echoes and late chains run into it.
        seed: decides the multipath, the interferers and the noise.
        taps: the multipath, in place of `delay_spread`'s, as (taps, rx, tx) a sample apart; as one
            (rx, tx) matrix; or as (taps,) for each cable. They are not scaled, and levels in dB
            follow their gain.
        channel: likewise "tgn-a" to "tgn-f", measured channels, or anything else that
            `channel_model` takes or returns, but for "rayleigh". A measurement gives one of its
            packets, by `seed`. Delays count from a model's first path, and from a measurement's
            mean; what comes before that needs a `gap`.
        delay, gain_db: how many samples late a sender starts, and how much stronger it is.
        sample_rate: in Hz; 20e6.
        level: each transmit antenna's RMS; by default that of the samples that are not 0.
        snr_db: against white noise over the whole sampled band.
        delay_spread: the time constant in seconds of the Rayleigh taps' exponential profile;
            30e-9. 0 is flat fading. None is a cable from antenna i to antenna i.
        normalise: scale the multipath as drawn to a mean gain of 1, so that levels hold for
            this draw and not only on average; True.
        doppler_hz: the largest shift of the taps' Jakes spectrum, with `delay_spread` or TGn.
        cfo_hz, clock_ppm: how much the sender's carrier is higher, and its clock faster.
        tone_db, tone_hz: a steady tone; by default anywhere in the middle 80% of the band.
        gfsk_db, gfsk_hz: likewise a 1 Mb/s GFSK signal, as Bluetooth's.
        wideband_db: white noise from one source, through multipath of its own.
        interference_start, interference_length, interference_period: in seconds, when those
            three first come on, for how long, and how often. By default they never stop.
        chain_offset_hz: each receive chain's carrier offset from the one before.
        linewidth_hz: the phase noise of each receive chain's own oscillator.
        image_db: each receive chain's I/Q image.
        skew: every second receive chain is this many samples late.
        evm_db: each transmit chain's own noise, over `level`. It is white over the sampled
            band, is off where the samples are 0, and passes through the multipath.
        backoff_db: each transmit amplifier saturates this far above `level` (its input
            back-off), by Rapp's model with p = 3.
    """
    several = isinstance(samples, list | tuple) and any(
        getattr(each, "ndim", 0) == 2 for each in samples
    )
    sent = [_chains(each) for each in (samples if several else [samples])]  # type: ignore[union-attr]
    levels = zip(for_each("level", settings.get("level"), len(sent)), sent, strict=True)
    settings["level"] = [_level(each) if level is None else level for level, each in levels]
    # One sender's taps may themselves be a list.
    settings["taps"], settings["channel"] = (taps, channel) if several else ([taps], [channel])
    rx = None if rx_antennas is None else whole("rx_antennas", rx_antennas, 1, MAX_ANTENNAS)
    senders, heard, rx = share_out([len(each) for each in sent], rx, settings)
    paths, receiver = paths_for(senders, heard, rx, seed)
    gap = whole("gap", gap, 0, 1 << 28)
    placed = list(zip(senders, sent, paths, strict=True))
    length = 2 * gap + max(sender.delay + chains.shape[1] for sender, chains, _ in placed)
    total = np.zeros((rx, length), np.complex64)
    with np.errstate(all="ignore"):  # samples that are not finite stay so
        for sender, chains, path in placed:
            total += sender.gain * _carried(path, chains, gap + sender.delay, length)
    return _in_pieces(receiver.native.receive, total)
