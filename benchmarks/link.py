# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's own link against perfect channel knowledge, and against gr-digital's OFDM blocks."""

import argparse
import math
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pmt
from common import print_machine, seconds
from gnuradio import blocks, digital, gr
from gnuradio import turbomimo as tm
from gnuradio.turbomimo import _air
from gnuradio.turbomimo._blocks.packet_receiver import PACKET_LLR_MAX
from gnuradio.turbomimo._channel.models import TONE_SPACING, complex_normal
from gnuradio.turbomimo._cli.output import print_table

LENGTH = 500
GAP = 400


def snr_for_ten_percent(error_rate: Callable[[float], float], snr_db: float) -> float:
    """Steps by 1 dB from `snr_db` to the crossing, and interpolates."""
    rate = error_rate(snr_db)
    step = 1 if rate > 0.1 else -1
    while 0 < snr_db < 45:
        following = error_rate(snr_db + step)
        if (following > 0.1) != (rate > 0.1):
            here, there = (math.log(max(value, 1e-3)) for value in (rate, following))
            return snr_db + step * (here - math.log(0.1)) / (here - there)
        snr_db, rate = snr_db + step, following
    return math.nan


class PapersLink:
    """Packets through TGn C, which every SNR and receiver shares."""

    def __init__(self, packets: int) -> None:
        rng = np.random.default_rng(0)
        self.fmt, self.ofdm = tm.frame_format(), tm.ofdm_format()
        self.payload = rng.bytes(LENGTH)
        sent = tm.ofdm_modulate(self.payload, self.fmt)
        paths = [_air.draw_paths(tm.channel_model("tgn-c", 4, 4), rng) for _ in range(packets)]
        self.heard = np.hstack(
            [
                _air.with_carrier_offset(
                    _air.with_clock_offset(_air.through_paths(sent, path), ppm), 5e3 * ppm
                )
                for path, ppm in zip(paths, rng.uniform(-40, 40, packets), strict=True)
            ]
        )
        self.noise = complex_normal(rng, self.heard.shape)

        # The same frames on the same tones, with no preamble to go by and none needed.
        self.train = tm.frame_format(frames=math.ceil(8 * (LENGTH + 6) / self.fmt.info_bits))
        tones = self.ofdm.data_tones[np.arange(52) * 19 % 52]
        self.H = np.array([path.response(TONE_SPACING * tones) for path in paths])
        self.bits = rng.integers(2, size=self.train.info_bits)
        matrices = self.H[:, np.arange(self.train.vectors) % 52]
        self.y = np.einsum("pnij,nj->pni", matrices, self.train.encode(self.bits))
        self.tone_noise = complex_normal(rng, self.y.shape)

    def estimated(self, passes: int, snr_db: float) -> float:
        samples = self.heard + math.sqrt(_air.noise_power(snr_db, 4)) * self.noise
        packets = tm.ofdm_decode(samples, self.fmt, iterations=passes)
        return 1 - sum(p["crc_ok"] and p["data"] == self.payload for p in packets) / len(self.H)

    def perfect(self, snr_db: float) -> float:
        noise_var = 4 / 10 ** (snr_db / 10)
        y = self.y + math.sqrt(noise_var) * self.tone_noise
        right, priors = np.zeros(len(y), bool), None
        H = self.H[:, np.arange(self.train.vectors) % 52].reshape(-1, 4, 4)
        for _ in range(4):
            found = tm.detect(
                y.reshape(-1, 4), H, noise_var, self.fmt.points, priors, PACKET_LLR_MAX
            )
            llrs = self.fmt.deinterleave(found.extrinsic.reshape(-1, self.fmt.channel_bits))
            decoded = tm.bcjr(llrs, self.fmt.code)
            priors = self.fmt.interleave(decoded.extrinsic).reshape(len(H), -1)
            bits = decoded.info[:, : self.fmt.info_bits].reshape(len(y), -1) > 0
            right |= (bits == self.bits).all(axis=1)
        return float(1 - right.mean())


def digital_packet(payload: bytes) -> Any:
    """gr-digital's defaults with QPSK: 48 tones of 2 bits, no code."""
    length = gr.python_to_tag(
        {
            "offset": 0,
            "key": pmt.intern("length"),
            "value": pmt.from_long(len(payload)),
            "srcid": pmt.PMT_F,
        }
    )
    top, sink = gr.top_block(), blocks.vector_sink_c()
    sender = digital.ofdm_tx(packet_length_tag_key="length", bps_payload=2)
    top.connect(blocks.vector_source_b(list(payload), False, 1, [length]), sender, sink)
    top.run()
    return np.array([sink.data()], np.complex64)


class OneStream:
    """A receiver's packets through one set of channels, with the same power and noise."""

    def __init__(self, sent: Any, packets: int, decode: Callable[[Any], int], **air: Any) -> None:
        self.decode, self.packets, self.length = decode, packets, sent.shape[1]
        unit = sent / np.sqrt(np.mean(np.abs(sent) ** 2))
        self.clean = np.hstack([tm.impair(unit, gap=GAP, seed=n, **air) for n in range(packets)])[0]
        self.noise = complex_normal(np.random.default_rng(0), self.clean.shape)

    def heard(self, snr_db: float) -> Any:
        return (self.clean + 10 ** (-snr_db / 20) * self.noise).astype(np.complex64)

    def error_rate(self, snr_db: float) -> float:
        return 1 - self.decode(self.heard(snr_db)) / self.packets

    def speed(self) -> float:
        samples = np.tile(self.heard(35), 10**7 // len(self.clean))
        times = [seconds(partial(self.decode, samples), time.process_time) for _ in range(3)]
        return len(samples) / min(times)


def against_digital(packets: int) -> None:
    payload = np.random.default_rng(0).bytes(LENGTH)  # gr-digital's buffers cannot take 1,500
    fmt = tm.frame_format(1, tm.qam(16), vectors=1690, puncture="111110")

    def run(receiver: Any, samples: Any, connect: Callable[[Any], None]) -> None:
        with tempfile.NamedTemporaryFile() as file:
            samples.tofile(file.name)
            top = gr.top_block()
            top.connect(blocks.file_source(gr.sizeof_gr_complex, file.name), receiver)
            connect(top)
            top.run()

    def ours(samples: Any) -> int:
        receiver, store = tm.ofdm_receiver(fmt, drop_failed=True), blocks.message_debug()
        run(receiver, samples, lambda top: top.msg_connect(receiver, "pdus", store, "store"))
        return int(store.num_messages())

    def theirs(samples: Any) -> int:
        receiver = digital.ofdm_rx(packet_length_tag_key="length", bps_payload=2)
        sink = blocks.vector_sink_b()  # only packets that pass their CRC reach it
        run(receiver, samples, lambda top: top.connect(receiver, sink))
        return len(sink.data()) // len(payload)

    rows = []
    for name, sent, decode, guess in (
        ("this link, 16-QAM at rate 3/5", tm.ofdm_modulate(payload, fmt), ours, 10),
        ("gr-digital, QPSK", digital_packet(payload), theirs, 16),
    ):
        cable, echoes = (
            OneStream(sent, packets, decode, cfo_hz=50e3, delay_spread=spread, normalise=True)
            for spread in (None, 30e-9)
        )
        rows.append(
            [
                name,
                f"{8 * len(payload) / cable.length:.2f}",
                f"{snr_for_ten_percent(cable.error_rate, guess):.1f}",
                f"{snr_for_ten_percent(echoes.error_rate, 1.6 * guess):.1f}",
                f"{cable.speed() / 1e6:.1f}",
            ]
        )
    print_table(
        [f"{LENGTH} bytes", "bits a sample", "dB, cable", "dB, 30 ns", "MS per CPU-s"], rows
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=400)
    packets = parser.parse_args().packets
    gr.logging().set_default_level(gr.log_levels.warn)  # gr-digital logs each bad header
    print_machine()
    link = PapersLink(packets)
    receivers: dict[str, tuple[Callable[[float], float], float]] = {
        "one pass": (partial(link.estimated, 1), 16),
        "four passes": (partial(link.estimated, 4), 13),
        "four passes, perfect knowledge": (link.perfect, 13),
    }
    rows = ([name, f"{snr_for_ten_percent(*how):.1f}"] for name, how in receivers.items())
    print_table([f"4x4 16-QAM, TGn C, {LENGTH} bytes", "dB for 10% packet errors"], rows)
    print()
    against_digital(packets // 2)


if __name__ == "__main__":
    main()
