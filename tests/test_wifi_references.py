# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter and the receiver against other people's packets, and the standard's tables."""

import json

import numpy as np
import pytest
from gnuradio import turbomimo as tm
from gnuradio.turbomimo import _native
from gnuradio.turbomimo._wifi import wifi_settings
from wifi_support import counted, impair, receive

FOLDERS = ["ht-ldpc", "ht-stbc", "ht40", "vht20", "vht-wide", "vht20-ldpc-stbc", "instruments"]


class Reference:
    def __init__(self, folder, name, facts):
        self.name, self.facts = name, facts
        self.chains = np.array([np.fromfile(folder / f, np.complex64) for f in facts["files"]])
        self.psdu = (folder / f"{name}.psdu").read_bytes()
        self.band = facts["sample_rate"] // 10**6
        self.mpdus = [
            (self.psdu[at : at + size], ok)
            for at, size, ok in facts.get("mpdus", [(0, len(self.psdu), facts.get("fcs", True))])
        ]
        self.mode = {"width": facts.get("bw", self.band)}
        self.mode["subchannel"] = int("upper" in facts.get("occupies", ""))
        if facts["format"] == "legacy":
            self.mode["rate_mbps"] = facts["rate"]
        elif facts["format"] != "HE":
            self.mode |= {key: facts[key] for key in ("mcs", "ldpc", "stbc")}
            self.mode |= {"short_gi": facts["sgi"], "streams": facts["nss"]}
            self.mode["vht"] = facts["format"] == "VHT"

    def scrambler(self):
        """The state that gives the first seven bits."""
        bits = [int(bit) for bit in self.facts["scrambler_first7"]] if self.known else None
        for _ in range(7):
            bits.insert(0, bits[6] ^ bits[2])
        return int("".join(map(str, bits[:7])), 2)

    @property
    def known(self):
        return "scrambler_first7" in self.facts

    def ours(self, scrambler):
        signal, options = self.facts.get("sig_bits"), {}
        if self.mode.get("vht"):
            options["txop_ps_not_allowed"] = signal[22] == "1"
        elif signal:
            options["smoothing"] = signal[24] == "1"
        data = [self.psdu] if self.facts.get("aggregation") else self.psdu
        options |= {"raw": True, "scrambler": scrambler, "channel_width": self.band}
        return tm.wifi_modulate(data, **self.mode, **options)

    def mismatch_db(self, ours):
        """The worst symbol's error on the tones that we use, with the windows 200 ns early."""
        size, start = 64 * self.band // 20, self.facts["start"]
        theirs = self.chains[:, start : self.facts["end"]]
        assert ours.shape == theirs.shape
        settings = wifi_settings(**self.mode, channel_width=self.band)
        first = _native.wifi_numbers(settings, len(self.psdu))["data_start"]
        step = 72 if self.mode.get("short_gi") else 80
        ends = np.r_[80 : first + 1 : 80, first + step : ours.shape[1] * 64 // size + 1 : step]
        windows = (ends[:, None] - 68) * size // 64 + np.arange(size)
        ours, theirs = np.fft.fft(ours[:, windows]), np.fft.fft(theirs[:, windows])
        # A narrower packet's phase against the carrier is arbitrary, on each chain.
        axes = (1, 2) if self.mode["width"] < self.band else None
        gain = np.sum(theirs * ours.conj(), axes, keepdims=True)
        gain /= np.sum(abs(ours) ** 2, axes, keepdims=True)
        error = np.sum(abs(gain * ours - theirs) ** 2, axis=2) / np.sum(abs(theirs) ** 2, axis=2)
        return 10 * np.log10(error.max())


def references(data, folder, formats=("HT", "VHT", "legacy")):
    where = data / "wifi-modes" / folder
    index = json.loads((where / "index.json").read_text())
    return [Reference(where, *item) for item in index.items() if item[1]["format"] in formats]


@pytest.mark.parametrize("impaired", [False, True])
@pytest.mark.parametrize("folder", FOLDERS)
def test_every_packet_decodes(data, folder, impaired):
    rng, groups = np.random.default_rng(0), {}
    for packet in references(data, folder):
        groups.setdefault((packet.band, len(packet.chains)), []).append(packet)
    for (band, antennas), group in groups.items():
        heard = [
            impair(p.chains, antennas, 38, rng, 5e3 * ppm, ppm * (len(p.psdu) < 2000), width=band)
            if impaired
            else p.chains
            for p, ppm in zip(group, rng.uniform(-40, 40, len(group)), strict=True)
        ]
        found = iter(tm.wifi_decode(np.hstack(heard), width=band))
        for packet in group:
            for mpdu in packet.mpdus:
                got = next(found)
                assert (got["data"], got["crc_ok"]) == mpdu, packet.name
                assert got.items() >= packet.mode.items(), packet.name
                assert not got.get("damaged_delimiters"), packet.name
        assert next(found, None) is None


@pytest.mark.parametrize("folder", FOLDERS)
def test_our_transmitter_sends_the_same(data, folder):
    limit = -30 if folder == "instruments" else -80  # those were filtered and resampled
    wrong = {}
    for packet in references(data, folder):
        states = [packet.scrambler()] if packet.known else range(1, 128)
        error = min(packet.mismatch_db(packet.ours(state)) for state in states)
        if not error < limit:
            wrong[packet.name] = round(error, 1)
    assert wrong == {}


@pytest.mark.parametrize("folder", ["vht20", "vht-wide"])
def test_our_delimiters_and_padding_are_the_same(data, folder):
    for packet in references(data, folder):
        mpdus, state = [mpdu[:-4] for mpdu, _ in packet.mpdus], packet.scrambler()
        ours = tm.wifi_modulate(mpdus, scrambler=state, **packet.mode)
        assert packet.mismatch_db(ours) < -80, packet.name


def test_802_11ax_is_skipped_with_its_header_shown(data):
    names = {"bw": "width", "ltf": "ltf_size", "nsts": "space_time_streams"}
    for packet in references(data, "instruments", ["HE"]):
        skipped = []
        assert tm.wifi_decode(packet.chains, width=packet.band, skipped=skipped) == []
        (shown,) = skipped
        assert (shown["reason"], shown["he_format"]) == ("skipped_he", "su")
        for key in ("mcs", "bw", "dcm", "ltf", "gi_ns", "nsts", "ldpc", "stbc", "doppler"):
            assert shown[names.get(key, key)] == packet.facts[key], (packet.name, key)
        assert shown["start"] == pytest.approx(packet.facts["start"], abs=20)
    assert counted(receive(packet.chains, width=packet.band)[1])["skipped_he"] == 1


# The convolutional encoders of MCS 0 to 9 in IEEE 802.11's VHT tables; "-" is not valid.
VHT_ENCODERS = {
    20: ["111111111-", "111111111-", "1111111111", "111111111-"],
    40: ["1111111111", "1111111111", "1111111111", "1111111122"],
    80: ["1111111111", "1111111222", "111112-223", "1111222333"],
}
# Their rates for one stream in Mb/s, with the long guard interval.
VHT_RATES = {
    20: [6.5, 13, 19.5, 26, 39, 52, 58.5, 65, 78, 86.667],
    40: [13.5, 27, 40.5, 54, 81, 108, 121.5, 135, 162, 180],
    80: [29.25, 58.5, 87.75, 117, 175.5, 234, 263.25, 292.5, 351, 390],
}


def numbers(**mode):
    return _native.wifi_numbers(wifi_settings(**mode), 100)


@pytest.mark.parametrize(("width", "tones"), [(20, 52), (40, 108), (80, 234)])
def test_vht_modes_follow_the_standards_tables(width, tones):
    for streams, row in enumerate(VHT_ENCODERS[width], 1):
        for mcs, (encoders, bits) in enumerate(zip(row, "1224466688", strict=True)):
            mode = {"vht": True, "width": width, "streams": streams, "mcs": mcs}
            if encoders == "-":
                with pytest.raises(ValueError, match=f"no MCS {mcs}"):
                    numbers(**mode)
                continue
            ours, rate = numbers(**mode), streams * VHT_RATES[width][mcs]
            assert (ours["n_es"], ours["n_cbps"]) == (int(encoders), tones * streams * int(bits))
            assert ours["n_dbps"] == round(4 * rate)
            assert numbers(**mode, short_gi=True)["rate_mbps"] == pytest.approx(rate / 0.9, 1e-4)


def test_ht_has_two_encoders_where_the_standard_has():
    for width, expected in ((20, []), (40, [21, 22, 23, 28, 29, 30, 31])):
        assert [m for m in range(32) if numbers(mcs=m, width=width)["n_es"] == 2] == expected
    assert numbers(mcs=32, width=40)["rate_mbps"] == 6
