# SPDX-License-Identifier: GPL-3.0-or-later
"""802.11 packet error rates from time-domain samples: 1,000 bytes, offsets up to 200 kHz."""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
from common import DATA, print_machine
from gnuradio import turbomimo as tm
from gnuradio.turbomimo import _air, _native, _wifi
from gnuradio.turbomimo._channel.models import TONE_SPACING, complex_normal
from gnuradio.turbomimo._cli.output import note, print_table
from gnuradio.turbomimo._code.convolutional import bcjr_metric
from gnuradio.turbomimo._options import detector_options
from gnuradio.turbomimo._study.plots import new_figure

LENGTH = 1000
PILOTS = {20: (7, 21), 40: (11, 25, 53), 80: (11, 39, 75, 103)}
BAND = {20: np.arange(1, 29), 40: np.arange(2, 59), 80: np.arange(2, 123)}
RECEIVERS = ("linear MMSE", "one pass", "four passes", "four passes, perfect knowledge")
CASES = {
    "tgn-b": (11, 15, 27),
    "tgn-d": (11, 15, 27),
    "tgn-e": (11, 15, 27),
    "atheros_2x2_home": (11, 15),
    "atheros_3x2": (11, 15),
    "nexmon_4x4_a": (27,),
}


MODES: dict[str, dict[str, Any]] = {
    "mcs11": {"mcs": 11},
    "mcs11-ldpc": {"mcs": 11, "ldpc": True},
    "mcs3-stbc": {"mcs": 3, "stbc": 1},
    "mcs11-stbc": {"mcs": 11, "stbc": 2},
    "vht20-mcs8": {"mcs": 8, "vht": True, "streams": 2},
    "vht80-mcs9-ldpc": {"mcs": 9, "vht": True, "streams": 2, "width": 80, "ldpc": True},
}
"""Each has as many receive antennas as spatial streams."""
CROWDED = [(9, 1, 22), (11, 1, 30), (19, 2, 23), (25, 2, 20), (27, 2, 30), (27, 3, 20)]
"""MCS, antennas and SNR."""
MODE_CHANNELS = ("tgn-b", "tgn-d")


def stacked(y: Any, H: Any, streams: int) -> tuple[Any, Any]:
    """Alamouti pairs of QAM as the receiver's frames have them; see lib/wifi/space_time.h."""
    one, two = H[..., 0 : 2 * streams : 2], H[..., 1 : 2 * streams : 2]
    pairs = np.concatenate([y[:, ::2], y[:, 1::2].conj()], axis=3)
    return pairs, np.block([[one, 1j * two], [two.conj(), -1j * one.conj()]])


class Trial:
    """A batch of packets and their channels, which every SNR and receiver shares."""

    def __init__(self, channel: str, mode: dict[str, Any], packets: int, seed: int) -> None:
        rng = np.random.default_rng([mode["mcs"], seed])
        settings = _wifi.wifi_settings(**mode)
        length = LENGTH + 4 * settings.vht  # with its delimiter
        self.format = _native.wifi_format(settings, length)
        self.numbers = _native.wifi_numbers(settings, length)
        self.width, self.chains = settings.width, self.numbers["n_sts"]
        self.streams = mode.get("streams", mode["mcs"] // 8 + 1)
        measured = not channel.startswith("tgn")
        where = DATA / "channels" / f"{channel}.npy" if measured else channel
        model = tm.channel_model(where, None if measured else self.streams, self.chains)
        self.payloads = [rng.bytes(LENGTH - 4) for _ in range(packets)]
        self.paths = [_air.draw_paths(model, rng) for _ in range(packets)]
        self.lead = lead = 8 * self.width
        self.clean = np.array(
            [
                _air.through_paths(tm.wifi_modulate(data, **mode), paths, lead, lead, self.width)
                for data, paths in zip(self.payloads, self.paths, strict=True)
            ],
            np.complex64,
        )
        self.impaired = np.array(
            [
                _air.with_carrier_offset(_air.with_clock_offset(x, ppm), 5e3 * ppm, self.width)
                for x, ppm in zip(self.clean, rng.uniform(-40, 40, packets), strict=True)
            ],
            np.complex64,
        )
        self.noise = complex_normal(rng, self.clean.shape)
        self.truth = self._known_channel(self.clean, 1e-4 * _air.LEVEL**2, 4)

    def _known_channel(self, samples: Any, noise_power: float, passes: int) -> Any:
        """The bits from windows at the known time, with the true channel and no offsets."""
        scale, symbols = self.width // 20, self.numbers["n_sym"]
        upper = np.setdiff1d(BAND[self.width], PILOTS[self.width])
        tones, size = np.r_[-upper[::-1], upper], 64 * scale
        first = self.lead + scale * self.numbers["data_start"]
        early = 3  # samples at 20 MS/s, since a band-limited path starts before its peak
        body = samples[..., first : first + 80 * scale * symbols]
        body = body.reshape(*samples.shape[:2], symbols, -1)[..., (16 - early) * scale :]
        y = np.fft.fft(body[..., :size])[..., tones].transpose(0, 2, 3, 1)
        delay = early + np.array([0, -8, -4, -12])[: self.chains]
        turn = np.exp(-2j * np.pi / 64 * np.outer(tones, delay))
        turn *= np.where(tones > (-65 if scale == 4 else 0), 1j ** (scale // 2), 1)[:, None]
        H = np.array([p.response(TONE_SPACING * tones) for p in self.paths])
        H *= turn[:, None, :] * _air.LEVEL * size / math.sqrt(_air.USED_TONES[self.width])
        if self.chains > self.streams:
            y, H = stacked(y, H, self.streams)
        y = y.reshape(len(samples), self.format.vectors, -1)
        options = detector_options(llr_max=_wifi.WIFI_LLR_MAX)
        return _native.iterate(
            self.format, y, H, size * noise_power, options, passes, bcjr_metric(), lambda: None
        )[0]

    def errors(self, receiver: str, snr_db: float) -> int:
        power = _air.noise_power(snr_db, self.chains, self.width)
        noise = np.float32(math.sqrt(power)) * self.noise
        if receiver.endswith("knowledge"):
            bits = self._known_channel(self.clean + noise, power, 4)
            return int(np.sum(~(bits == self.truth).all(axis=2).any(axis=1)))
        samples = np.concatenate(self.impaired + noise, axis=1)
        detector = "mmse" if receiver == "linear MMSE" else "sphere"
        # The linear detector gains nothing from clipping, so it is spared the loss.
        llr_max = math.inf if detector == "mmse" else _wifi.WIFI_LLR_MAX
        packets = tm.wifi_decode(
            samples, 4 if "four" in receiver else 1, llr_max, detector=detector, width=self.width
        )
        return len(set(self.payloads) - {p["data"][:-4] for p in packets if p["crc_ok"]})


def curves(
    channel: str, name: str, mode: dict[str, Any], packets: int
) -> dict[str, dict[int, float]]:
    """Each receiver's error rate in steps of 1 dB, from above 50% to below 3%."""
    trials = [
        Trial(channel, mode, min(100, packets - done), done) for done in range(0, packets, 100)
    ]
    result = {}
    start = 40 if mode.get("vht") else 30
    for receiver in RECEIVERS:
        while start > 0 and trials[0].errors(receiver, start) < 0.5 * len(trials[0].payloads):
            start -= 2
        curve: dict[int, float] = {}
        for snr_db in range(start, 50):
            curve[snr_db] = sum(trial.errors(receiver, snr_db) for trial in trials) / packets
            if curve[snr_db] < 0.03:
                break
        result[receiver] = curve
    note(f"{channel}, {name}: done")
    return result


def at_ten_percent(curve: dict[int, float]) -> float:
    for snr_db, rate in curve.items():
        before = curve.get(snr_db - 1, 0)
        if rate <= 0.1 < before:
            return snr_db - 1 + math.log(before / 0.1) / math.log(before / max(rate, 1e-3))
    return math.nan


def crowded_row(mcs: int, antennas: int, snr_db: int, packets: int) -> list[Any]:
    """With 500 bytes through 30 ns of Rayleigh multipath, and offsets up to 100 kHz."""
    rng = np.random.default_rng(mcs)
    sent = tm.wifi_modulate(rng.bytes(496), mcs)
    heard = np.hstack(
        [
            tm.impair(sent, antennas, gap=200, seed=n, snr_db=snr_db, cfo_hz=5e3 * p, clock_ppm=p)
            for n, p in enumerate(rng.uniform(-20, 20, packets))
        ]
    )
    results = tm.wifi_decode(heard), tm.wifi_decode(heard, 1, math.inf, detector="mmse")
    shares = (f"{sum(p['crc_ok'] for p in found) / packets:.1%}" for found in results)
    return [mcs, len(sent), antennas, snr_db, *shares]


def draw(results: dict[tuple[str, str], dict[str, dict[int, float]]], file: str) -> None:
    figure, (unused,) = new_figure(size=(13, 10))
    unused.remove()
    columns = 4
    for index, ((channel, name), result) in enumerate(results.items(), 1):
        panel = figure.add_subplot(math.ceil((len(results) + 1) / columns), columns, index)
        for receiver, curve in result.items():
            seen = {snr_db: rate for snr_db, rate in curve.items() if rate}
            panel.semilogy(
                list(seen),
                list(seen.values()),
                ".--" if "perfect" in receiver else ".-",
                label=receiver,
            )
        panel.set(title=f"{name}, {channel}", xlabel="SNR (dB)", ylim=(0.01, 1))
        panel.set_ylabel("Packet error rate" if index % columns == 1 else "")
        panel.grid(True, which="both", alpha=0.25)
    figure.legend(*panel.get_legend_handles_labels(), loc="lower right", bbox_to_anchor=(0.9, 0.08))
    figure.savefig(file)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=500)
    parser.add_argument("--channels", nargs="+", default=list(CASES), choices=CASES)
    parser.add_argument("--mcs", type=int, nargs="+", default=[11, 15, 27])
    parser.add_argument(
        "--modes", nargs="*", choices=MODES, help="LDPC, STBC and 256-QAM instead of --mcs (all)"
    )
    parser.add_argument("--crowded", action="store_true", help="more streams than antennas instead")
    parser.add_argument("--plot", default="packet-errors.png")
    options = parser.parse_args()
    print_machine()
    if options.crowded:
        names = ["MCS", "streams", "antennas", "SNR dB", "delivered", "by linear MMSE"]
        print_table(names, (crowded_row(*case, options.packets) for case in CROWDED))
        return
    modes = {f"MCS {mcs}": {"mcs": mcs} for mcs in options.mcs}
    cases = [(c, n) for n in modes for c in options.channels if modes[n]["mcs"] in CASES[c]]
    if options.modes is not None:
        modes = {name: MODES[name] for name in options.modes or MODES}
        cases = [(c, name) for name in modes for c in options.channels if c in MODE_CHANNELS]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        running = {c: pool.submit(curves, *c, modes[c[1]], options.packets) for c in cases}
        results = {case: future.result() for case, future in running.items()}
    print("SNR in dB for 10% packet errors:")
    print_table(
        ["channel", "mode", *RECEIVERS],
        ([*case, *(f"{at_ten_percent(c):.1f}" for c in r.values())] for case, r in results.items()),
    )
    draw(results, options.plot)


if __name__ == "__main__":
    main()
