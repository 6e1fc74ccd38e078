# SPDX-License-Identifier: GPL-3.0-or-later
"""A link to simulate, and one batch of frames over it."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._base.arguments import Array, instance, real, stream_points
from .._base.user_code import name_of
from .._channel.models import (
    channel_model,
    check_frame_size,
    complex_normal,
    noise_variance,
    pass_through,
)
from .._code.convolutional import bcjr_metric, conv_code
from .._code.ldpc import DEFAULT_SWEEPS, checked_sweeps, ldpc_code
from .._code.naming import code_identity
from .._code.own import uncoded
from .._frame import frame_format
from .._options import detector_options, detector_settings
from .._transmit_noise import (
    distortion_power,
    evm_powers,
    symbol_energies,
    with_transmit_noise,
)
from .fingerprint import fingerprint, in_use
from .tally import Tally


def digest(values: Array) -> str:
    return hashlib.sha256(values.tobytes()).hexdigest()[:16]


def ebn0_offset(info_bits: int, vectors: int, rx_antennas: int) -> float:
    """Eb/N0 less the SNR, in dB. Eb is what all antennas together receive per information bit."""
    return round(10 * math.log10(rx_antennas * vectors / info_bits), 9)


@dataclass(frozen=True)
class Frames:
    bits: Array
    H: Array
    y: Array
    noise_var: float


class Link:
    """A transmitter, a channel known to the receiver, and an iterative receiver.

    The defaults are the paper's link.

    Args:
        fmt: the frame; by default the paper's, with a measured channel's number of streams.
        channel, rx_antennas, spacing, los: as for `channel_model`.
        clip: the paper's normalised clipping level, llr_max / SNR.
        llr_max: a fixed clipping level instead. With neither, nothing is clipped.
        log_map, fixed_point: as for `bcjr`. For LDPC, `log_map` is the exact reference decoder.
        sweeps: the most per LDPC codeword and pass. A frame whose checks hold gets no more passes.
        shortcuts: detect as the packet receivers do: a frame with a CRC or an LDPC code gets
            cheaper detectors first, and no more passes once it checks.
        evm_db: the transmitters' own noise, as for `detect`. The SNR does not count it.
        backoff_db: the amplifiers' input back-off, as for `impair`. Compression is simulated by
            its Bussgang equivalent: Gaussian noise of the distortion's power on every tone,
            with the lost gain made up.
        evm_known: the receiver is told the covariance of those two. If False, it takes them
            for white noise, of their mean power in each frame.
        **options: detector, qr, max_nodes, tight_priors, list_size, ep_iterations, llr_scale
            and clipped_scale, as for `detect`. An exception in your own detector ends the run.
    """

    def __init__(
        self,
        fmt: frame_format | None = None,
        channel: Any = "tgn-c",
        *,
        rx_antennas: int | None = None,
        spacing: float = 1.0,
        los: bool = False,
        clip: float | None = None,
        llr_max: float | None = None,
        log_map: bool = False,
        fixed_point: bool = False,
        sweeps: int = DEFAULT_SWEEPS,
        shortcuts: bool = False,
        evm_db: ArrayLike | None = None,
        backoff_db: float | None = None,
        evm_known: bool = True,
        **options: Any,
    ) -> None:
        streams = None if fmt is None else instance("fmt", fmt, frame_format).streams
        if fmt is not None and rx_antennas is not None:  # a large TGn model takes seconds to make
            check_frame_size(fmt.vectors, rx_antennas, fmt.streams)
        self._channel = channel_model(channel, rx_antennas, streams, spacing, los)
        self._fmt = fmt or frame_format(self._channel.streams)
        rx, streams = self._channel.rx_antennas, self._channel.streams
        size = check_frame_size(self._fmt.vectors, rx, streams)
        if clip is not None and llr_max is not None:
            raise ValueError("give clip or llr_max, not both")
        if clip is not None and not real("clip", clip) >= 0:
            raise ValueError(f"clip must be 0 or more, not {clip}")
        self._clip, self._llr_max = clip, llr_max
        self._decoder = {"log_map": bool(log_map), "fixed_point": bool(fixed_point)}
        bcjr_metric(**self._decoder)
        self._sweeps, self._shortcuts = checked_sweeps(sweeps), bool(shortcuts)
        self._transmitter: dict[str, Any] = {}  # only what is in use, so that stored sweeps match
        self._error_powers = np.zeros(streams)
        if evm_db is not None:
            self._error_powers += evm_powers(evm_db, streams)
            self._transmitter["evm_db"] = np.squeeze(np.asarray(evm_db, float)).tolist()
        if backoff_db is not None:
            self._error_powers += distortion_power(backoff_db)
            self._transmitter["backoff_db"] = float(backoff_db)
        if self._transmitter:
            self._transmitter["evm_known"] = bool(evm_known)
        self._error_powers *= symbol_energies(stream_points(self._fmt.points, streams))
        self._options = detector_settings(options)
        checked = detector_options(llr_max=self._clipping_level(0), **self._options)
        checked.validate_vector_bits(self._fmt.channel_bits // self._fmt.vectors)
        # Part of the results format: a batch's random numbers depend on its size.
        self._batch_frames = min(128, max(1, 2**17 // size))

    def _ebn0_offset(self) -> float:
        return ebn0_offset(self._fmt.info_bits, self._fmt.vectors, self._channel.rx_antennas)

    def _clipping_level(self, snr_db: float) -> float:
        if self._clip is not None:
            return float(self._clip * 10 ** (snr_db / 10))
        return math.inf if self._llr_max is None else self._llr_max

    def _code_settings(self) -> dict[str, Any]:
        """What is at its default is left out, so that stored sweeps still match."""
        fmt, code = self._fmt, self._fmt.code
        counts = {"train": fmt.frames, "encoders": fmt.encoders}
        settings = {name: count for name, count in counts.items() if count > 1}
        if isinstance(code, conv_code):
            return {"code": code._words(), **settings}
        sizes = {"codewords": fmt.codewords, "sent_bits": fmt.coded_bits}
        if isinstance(code, ldpc_code):
            layout = np.concatenate([code._checks()[2], *code._columns()])
            name = code.name or f"ldpc-{code.k}-{code.n}:{digest(layout)}"
            return {"code": name, "sweeps": self._sweeps, **sizes, **settings}
        if code is uncoded():
            return {"code": "none", **sizes, **settings}
        with in_use([code]):
            name = "{name}-{k}-{n}:{digest}".format(**code_identity(code))
        return {"code": f"{name}:{fingerprint(code)}", **sizes, **settings}

    def _detector_settings(self) -> dict[str, Any]:
        """Options that came after the first release are left out unless they are in use."""
        settings = dict(self._options)
        if settings["detector"] != "ep":
            del settings["ep_iterations"]
        if settings["frame_budget"] is None:
            del settings["frame_budget"]
        if self._shortcuts:
            settings["shortcuts"] = True
        if callable(function := settings["detector"]):
            settings["detector"] = f"{name_of(function)}:{fingerprint(function)}"
        return settings

    def _own_pieces(self) -> list[Any]:
        """What the user wrote."""
        pieces = (self._options["detector"], self._fmt.code)
        ours = str | conv_code | ldpc_code
        return [each for each in pieces if not isinstance(each, ours) and each is not uncoded()]

    def _settings(self) -> dict[str, Any]:
        fmt = self._fmt
        return {
            "streams": fmt.streams,
            "rx_antennas": self._channel.rx_antennas,
            "points": f"{fmt._sizes()}:{digest(np.hstack(fmt.points))}",
            **self._code_settings(),
            "vectors": fmt.vectors,
            "puncture": "".join(map(str, fmt.puncture)),
            "crc": fmt.crc,
            "terminated": fmt.terminated,
            "info_bits": fmt.info_bits,
            "interleaver": digest(fmt.interleaver),
            **self._channel.identity(),
            "clip": None if self._clip in (None, math.inf) else float(self._clip or 0),
            "llr_max": None if self._llr_max in (None, math.inf) else float(self._llr_max or 0),
            **self._transmitter,
            **self._decoder,
            **self._detector_settings(),
        }

    def _transmit(self, snr_db: float, seed: int, batch: int) -> Frames:
        """Every SNR gets the same bits, channels and noise, which makes curves smooth."""
        rng = np.random.default_rng([seed, batch])
        fmt, frames = self._fmt, self._batch_frames
        random_bytes = rng.integers(256, size=(frames, fmt.info_bits // 8 + 1), dtype=np.uint8)
        bits = np.unpackbits(random_bytes, axis=1, count=fmt.info_bits)
        H = self._channel.draw(rng, frames, fmt.vectors)
        noise_var = noise_variance(snr_db, fmt.streams, fmt.points)
        y = pass_through(H, fmt.encode(bits))
        y += complex_normal(rng, y.shape, noise_var)
        if self._transmitter:
            errors = complex_normal(rng, (frames, fmt.vectors, fmt.streams))
            y += pass_through(H, errors * np.sqrt(self._error_powers, dtype=np.float32))
            whitening = self._whitening(H, noise_var)
            H, y = whitening @ H, pass_through(whitening, y)
        return Frames(bits, H, y, noise_var)

    def _whitening(self, H: Array, noise_var: float) -> Array:
        """(frames, tones or 1, rx, rx): filters that whiten the noise, as it is told."""
        rx = H.shape[2]
        powers = self._error_powers / noise_var
        if self._transmitter["evm_known"]:
            covariance = with_transmit_noise(np.ones(1), H, powers)
        else:
            variance = 1 + np.mean(np.abs(H) ** 2 @ powers, axis=(1, 2))
            covariance = variance[:, None, None, None] * np.eye(rx)
        return np.linalg.inv(np.linalg.cholesky(covariance)).astype(np.complex64)

    def _run(
        self,
        snr_db: float,
        iterations: int,
        seed: int,
        batch: int,
        frames: int,
        check: Callable[[], None] = lambda: None,
    ) -> Tally:
        """The first `frames` frames of a batch. `check` may raise to abandon them."""
        sent = self._transmit(snr_db, seed, batch)
        options = detector_options(llr_max=self._clipping_level(snr_db), **self._options)
        decided, nodes, seconds = _native.iterate(
            self._fmt,
            sent.y[:frames],
            sent.H[:frames],
            sent.noise_var,
            options,
            iterations,
            bcjr_metric(**self._decoder),
            check,
            self._sweeps,
            self._shortcuts,
        )
        errors = np.count_nonzero(decided != sent.bits[:frames, None], axis=2)
        return Tally(
            batches=1,
            frames=frames,
            frame_errors=np.count_nonzero(errors, axis=0).tolist(),
            bit_errors=errors.sum(axis=0).tolist(),
            squared_errors=(errors**2).sum(axis=0).tolist(),
            nodes=np.cumsum(nodes).tolist(),
            seconds=np.cumsum(seconds).round(7).tolist(),
        )
