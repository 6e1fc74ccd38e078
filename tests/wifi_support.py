# SPDX-License-Identifier: GPL-3.0-or-later
"""802.11 signals for the tests, with an impairment model of their own."""

import zlib

import numpy as np
import references
import scipy.signal
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm
from support import finish, gaussian, source, stored_pdus

DATA_TONES = np.setdiff1d(np.arange(-26, 27), [-21, -7, 0, 7, 21])


def with_fcs(payload):
    return payload + zlib.crc32(payload).to_bytes(4, "little")


def foreign(data, mcs):
    folder = data / "wifi-ht-waveforms"
    chains = [
        np.fromfile(folder / f"mcs{mcs:02}_tx{n}.cf32", np.complex64) for n in range(mcs // 8 + 1)
    ]
    return np.array(chains), (folder / f"mcs{mcs:02}.psdu").read_bytes()


def impair(chains, rx, snr_db, rng, cfo_hz=0, ppm=0, echoes=(1, 0.4, 0, 0.2), width=20):
    """A well-conditioned first path with echoes, offsets and noise."""
    samples = np.pad(chains, ((0, 0), (200 + rng.integers(16), 200)))
    taps = gaussian(rng, len(echoes), rx, len(chains)) * np.reshape(echoes, (-1, 1, 1)) / 2
    taps[0] = np.linalg.qr(gaussian(rng, rx, rx))[0][:, : len(chains)]
    heard = sum(tap @ np.roll(samples, delay, axis=1) for delay, tap in enumerate(taps))
    time = np.arange(heard.shape[1])
    if ppm:
        dense = scipy.signal.resample(heard, 32 * len(time), axis=1)
        heard = np.array(
            [np.interp(32 * time * (1 + ppm * 1e-6), np.arange(len(d)), d) for d in dense]
        )
    noise = np.sqrt(np.mean(np.abs(heard[:, 220:-200]) ** 2) / 10 ** (snr_db / 10))
    heard = heard * np.exp(2j * np.pi * cfo_hz / (width * 1e6) * time) + noise * gaussian(
        rng, *heard.shape
    )
    return heard.astype(np.complex64)


def good(packets):
    return [packet["data"] for packet in packets if packet["crc_ok"]]


def receive(samples, chunk=None, **options):
    """The packets, and the front end's counters."""
    top, store = gr.top_block(), blocks.message_debug()
    receiver = tm.wifi_receiver(len(samples), **options)
    for port, antenna in enumerate(samples):
        top.connect(source(antenna, 1), (receiver, port))
    top.msg_connect(receiver, "pdus", store, "store")
    top.start(chunk or 10**7)
    finish(top)
    packets = [p | {"data": p["data"].tobytes()} for p in stored_pdus(store)]
    return packets, receiver.stats()["front_end"]


def counted(stats):
    return {key: n for key, n in stats.items() if n and key != "samples"}


def mixed(*parts):
    """The sum of (start, chains) parts, with silence after it."""
    length = max(start + chains.shape[1] for start, chains in parts) + 400
    out = np.zeros((max(len(chains) for _, chains in parts), length), complex)
    for start, chains in parts:
        out[: len(chains), start : start + chains.shape[1]] += chains
    return out


def bits_of(fields):
    return [(value >> i) & 1 for value, width in fields for i in range(width)]


def with_crc(bits, length=8, break_crc=False):
    register = 0xFF
    for bit in bits:
        register = ((register << 1) & 0xFF) ^ (0x07 if (register >> 7) ^ bit else 0)
    crc = [1 ^ break_crc ^ (register >> i) & 1 for i in range(7, -1, -1)]
    return bits + crc[:length] + [0] * 6


def legacy_signal(length):
    bits = bits_of([(0xB, 5), (length, 12)])
    return [*bits, sum(bits) % 2] + [0] * 6


def ht_signal(mcs=0, length=100, wide=0, stbc=0, ldpc=0, break_crc=False):
    fields = [(mcs, 7), (wide, 1), (length, 16), (7, 3), (0, 1), (stbc, 2), (ldpc, 1), (0, 3)]
    return with_crc(bits_of(fields), break_crc=break_crc)


def vht_signal(width=0, stbc=0, group_id=63, chains=1, short_gi=0, ldpc=0, extra=0, mcs=0):
    first = [(width, 2), (1, 1), (stbc, 1), (group_id, 6), (chains - 1, 3), (0, 10), (1, 1)]
    second = [(short_gi, 2), (ldpc, 1), (extra, 1), (mcs, 4), (0, 1), (1, 1)]
    return with_crc(bits_of(first + second))


def write_header(packet, index, bits, axes):
    """Replaces header symbols, from `index` on; L-SIG is 0. 26 bits a symbol are HE-SIG-A's."""
    coded = references.convolve(bits, (0o133, 0o171)).reshape(len(axes), -1)
    count = coded.shape[1]
    used, columns = (DATA_TONES, 16) if count == 48 else (np.r_[-28, -27, DATA_TONES, 27, 28], 13)
    k = np.arange(count)
    for n, axis in enumerate(axes, index):
        tones = np.zeros(64, complex)
        tones[used[count // columns * (k % columns) + k // columns]] = axis * (
            2 * coded[n - index] - 1
        )
        tones[[-21, -7, 7, 21]] = np.array([1, 1, 1, -1]) * (1 if n < 4 else -1)
        body = np.fft.ifft(tones) * 64 / np.sqrt(52) * 0.15
        packet[0, 320 + 80 * n : 400 + 80 * n] = np.r_[body[-16:], body]
    return packet


def with_header(bits, axes=(1j, 1j), length=None):
    """A one-stream HT packet with HT-SIG replaced, and L-SIG too if it is given a `length`."""
    packet = write_header(tm.wifi_modulate(bytes(96), 0), 1, bits, axes)
    return packet if length is None else write_header(packet, 0, legacy_signal(length), (1,))


def with_vht_header(length=111, **fields):
    return with_header(vht_signal(**fields), (1, 1j), length)
