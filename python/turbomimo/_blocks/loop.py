# SPDX-License-Identifier: GPL-3.0-or-later
"""The loop's blocks. docs/blocks.md describes their tags, messages and counters."""

from typing import Any

from gnuradio import gr

from .. import _native
from .._base.arguments import instance, real, whole
from .._base.lifetimes import HierBlock
from .._code.convolutional import bcjr_metric
from .._code.ldpc import DEFAULT_SWEEPS, checked_sweeps
from .._frame import checked_format, frame_format
from .._options import detector_options

DEFAULT_ITERATIONS = 4
DEFAULT_LLR_MAX = 5.0
LDPC_LLR_MAX = 8.0  # 5 would cost a high-rate code 0.2 dB
DEFAULT_MAX_NODES = 100_000


class sphere_detector(_native.sphere_detector):
    """Tagged received vectors in, extrinsic LLRs out; priors come back on "feedback".

    If "symbols" is connected, it gives each frame's soft symbols after its last pass.

    Args:
        fmt: the format of frames whose tag brings none.
        rx_antennas: the length of an input vector.
        iterations: the most passes per frame, 1 to 64. Can change while running.
        llr_max: the clipping level: 5, or 8 for LDPC or your own code. Can change while running.
        max_nodes: the node budget per vector; None for no budget.
        threads: cores to spread the search over; 0 for all, up to 8. The output is the same for
            any number.
        adaptive: lower the effort when a live front end reports a backlog.
        shortcuts: give a frame that has a check the cheapest detector that is likely to do,
            scale its priors, and give it up once it is hopeless. The LLRs are then approximate.
            If it is not given, only overload may take a cheaper detector; if False, not even that.
        **options: detector, qr, tight_priors, list_size, ep_iterations, llr_scale and
            clipped_scale, as for `detect`. If your own detector fails, its vectors are erased
            and "detector_errors" counts that. frame_budget is the work that all passes over a
            frame may take, in seconds of a nominal core: 0 for no bound, and by default 0.1 for
            a live source and 1 for other packets.
    """

    def __init__(
        self,
        fmt: frame_format,
        rx_antennas: int,
        iterations: int = DEFAULT_ITERATIONS,
        llr_max: float | None = None,
        *,
        max_nodes: int | None = DEFAULT_MAX_NODES,
        threads: int = 1,
        adaptive: bool = True,
        shortcuts: bool | None = None,
        **options: Any,
    ) -> None:
        if llr_max is None:
            llr_max = LDPC_LLR_MAX if checked_format(fmt).codewords else DEFAULT_LLR_MAX
        super().__init__(
            checked_format(fmt),
            whole("rx_antennas", rx_antennas),
            whole("iterations", iterations),
            detector_options(True, llr_max=llr_max, max_nodes=max_nodes, **options),
            whole("threads", threads),
            bool(adaptive),
            None if shortcuts is None else bool(shortcuts),
        )

    def set_iterations(self, iterations: int) -> None:
        self._set_iterations(whole("iterations", iterations))


class bcjr_decoder(_native.bcjr_decoder):
    """LLRs in; information bits out, one per byte, and on "pdus". Answers on "feedback".

    A detector's tags bring each frame's format. On a stream without tags, every
    `fmt.channel_bits` LLRs are a frame. `log_map` and `fixed_point` are as for `bcjr`.
    """

    def __init__(self, fmt: frame_format, log_map: bool = False, fixed_point: bool = False) -> None:
        super().__init__(checked_format(fmt), bcjr_metric(log_map, fixed_point))


class ldpc_decoder(_native.ldpc_decoder):
    """The ports, tags and messages of `bcjr_decoder`. Either decodes whatever code a frame has.

    Args:
        fmt: the format of frames whose tag brings none.
        sweeps: the most per codeword and pass, 1 to 1000. A codeword stops once its checks hold.
        log_map: decode LDPC by the exact sum-product reference. Much slower.
        fixed_point: for convolutional frames, as for `bcjr`.
    """

    def __init__(
        self,
        fmt: frame_format,
        sweeps: int = DEFAULT_SWEEPS,
        *,
        log_map: bool = False,
        fixed_point: bool = False,
    ) -> None:
        metric = bcjr_metric(log_map, fixed_point)
        super().__init__(checked_format(fmt), checked_sweeps(sweeps), metric)


def decoder_for(
    fmt: frame_format, log_map: bool, fixed_point: bool, sweeps: int = DEFAULT_SWEEPS
) -> bcjr_decoder | ldpc_decoder:
    """The decoder block that is named after the format's code."""
    if checked_format(fmt).codewords or checked_sweeps(sweeps) != DEFAULT_SWEEPS:
        return ldpc_decoder(fmt, sweeps, log_map=log_map, fixed_point=fixed_point)
    return bcjr_decoder(fmt, log_map, fixed_point)


class attach_channel(_native.attach_channel):
    """Cuts received vectors (input 0) into frames and tags each with its channel.

    Input 1 gives a row-major matrix per vector. Input 2, if connected, gives a noise variance
    per vector, whose mean over the frame takes the place of `noise_var`. With `noise` set to
    "per-vector", each vector keeps its own; with "covariance", the input is a row-major complex
    matrix per vector.
    """

    def __init__(
        self, fmt: frame_format, rx_antennas: int, noise_var: float = 0.1, noise: str = "mean"
    ) -> None:
        super().__init__(
            checked_format(fmt),
            whole("rx_antennas", rx_antennas),
            real("noise_var", noise_var),
            instance("noise", noise, str),
        )


class frame_encoder(_native.frame_encoder):
    """Information bits in, one per byte; symbol vectors out."""

    def __init__(self, fmt: frame_format) -> None:
        super().__init__(checked_format(fmt))


class error_rate(_native.error_rate):
    """Compares sent bits (input 0) with decoded bits (input 1).

    For each frame, the optional outputs give the bit and the frame error rate over the last
    `window` frames, or over all frames if that is 0. `stats()` has the totals.
    """

    def __init__(self, fmt: frame_format, window: int = 0) -> None:
        super().__init__(checked_format(fmt), whole("window", window))


class LoopBlock(HierBlock):
    """A hier block around a detector and a decoder."""

    def _connect_loop(self, front: Any, detector: sphere_detector, decoder: Any) -> None:
        self._front, self._detector, self._decoder = front, detector, decoder
        self.connect(front, detector, decoder)
        self.msg_connect(decoder, "feedback", detector, "feedback")
        self._export_messages(decoder, "pdus")
        self._export_messages(detector, "vectors")
        self._export_messages(detector, "symbols")

    def iterations(self) -> int:
        return int(self._detector.iterations())

    def set_iterations(self, iterations: int) -> None:
        self._detector.set_iterations(iterations)

    def llr_max(self) -> float:
        return float(self._detector.llr_max())

    def set_llr_max(self, llr_max: float) -> None:
        self._detector.set_llr_max(llr_max)

    def stats(self) -> dict[str, dict[str, int]]:
        """The counters of "front_end", "detector" and "decoder"."""
        return {
            "front_end": self._front.stats(),
            "detector": self._detector.stats(),
            "decoder": self._decoder.stats(),
        }


class turbo_receiver(LoopBlock):
    """The whole loop: received vectors and channel matrices in, bits and "pdus" out.

    A third input gives the noise variance, unless `noise_var` does; `noise` is as for
    `attach_channel`. `log_map`, `fixed_point` and `sweeps` go to the decoder, and `options` to
    `sphere_detector`.
    """

    def __init__(
        self,
        fmt: frame_format,
        rx_antennas: int,
        noise_var: float | None = None,
        iterations: int = DEFAULT_ITERATIONS,
        llr_max: float | None = None,
        *,
        log_map: bool = False,
        fixed_point: bool = False,
        sweeps: int = DEFAULT_SWEEPS,
        noise: str = "mean",
        **options: Any,
    ) -> None:
        if noise_var is not None and noise != "mean":
            raise ValueError(f"noise={noise!r} comes from the third input, so give no noise_var")
        front = attach_channel(fmt, rx_antennas, 1.0 if noise_var is None else noise_var, noise)
        inputs = 3 if noise_var is None else 2
        sizes = [front.input_signature().sizeof_stream_item(port) for port in range(inputs)]
        super().__init__(
            "turbo_receiver",
            gr.io_signaturev(inputs, inputs, sizes),
            gr.io_signature(1, 1, gr.sizeof_char),
        )
        detector = sphere_detector(fmt, rx_antennas, iterations, llr_max, **options)
        self._connect_loop(front, detector, decoder_for(fmt, log_map, fixed_point, sweeps))
        for port in range(inputs):
            self.connect((self, port), (front, port))
        self.connect(self._decoder, self)

    def set_noise_var(self, noise_var: float) -> None:
        self._front.set_noise_var(noise_var)
