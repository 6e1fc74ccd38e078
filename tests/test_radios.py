# SPDX-License-Identifier: GPL-3.0-or-later
"""`tx` and `rx` through gr-soapy's real blocks and the test driver. No device is ever sought."""

import json
import signal
import subprocess
from unittest import mock

import numpy as np
import pytest
from gnuradio import uhd
from gnuradio.turbomimo._io.radios import Radio
from support import COMMAND, json_lines, turbomimo
from uhd_signatures import fits

TUNING = ["--freq", "2.45e9", "--rate", "2e6"]


def logged(tmp_path, event):
    lines = [line.split() for line in (tmp_path / "log").read_text().splitlines()]
    return [[int(word) for word in words[1:]] for words in lines if words[0] == event]


def test_a_file_crosses_from_tx_to_rx_and_into_a_recording(radio, tmp_path):
    message = np.random.default_rng(0).bytes(20000)
    (tmp_path / "message").write_bytes(message)
    turbomimo("tx", "--soapy", radio, *TUNING, "--mcs", 12, "--payload", "message", "--interval", 0)
    assert logged(tmp_path, "gain") == [[0, -10], [1, -10]]
    assert logged(tmp_path, "frequency") == [[0, 2450000000], [1, 2450000000]]
    lines = json_lines("rx", "--soapy", radio, *TUNING, "--duration", 0.15, "--record", "r")
    assert (
        b"".join(bytes.fromhex(line["psdu"])[32:-4] for line in lines if line["fcs_ok"]) == message
    )
    assert lines[0]["cfo_hz"] == pytest.approx(0.02 / (2 * np.pi) * 2e6, abs=100)
    assert json_lines("decode", "r.sigmf-meta") == lines
    assert "exists" in turbomimo("rx", "--soapy", radio, *TUNING, "--record", "r", status=2).stderr


def test_an_overflow_costs_only_the_packet_that_it_hits(radio, tmp_path):
    turbomimo("tx", "--soapy", radio, *TUNING, "--mcs", 11, "--count", 100, "--interval", 0)
    lines = json_lines("rx", "--soapy", f"{radio},overflow_every=20000", *TUNING, "--duration", 0.2)
    received = {
        int.from_bytes(bytes.fromhex(p["psdu"])[22:24], "little") >> 4 for p in lines if p["fcs_ok"]
    }
    period, gaps = 1760 + 1024, np.ravel(logged(tmp_path, "overflow"))
    clear = {
        n for n in range(100) if not np.any((gaps < n * period + 1760) & (gaps + 500 > n * period))
    }
    assert clear <= received
    assert len(received) < 100


def test_ctrl_c_ends_rx_with_a_summary(radio):
    turbomimo("tx", "--out", "air.cf32", *TUNING, "--count", 3)
    command = [*COMMAND, "rx", "--soapy", radio, *TUNING, "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        assert all(json.loads(process.stdout.readline())["fcs_ok"] for _ in range(3))
        process.send_signal(signal.SIGINT)
        assert "3 passed the FCS" in process.communicate(timeout=30)[1]
    assert process.returncode == 0


def test_tx_writes_sigmf(radio):
    turbomimo("tx", "--out", "t", *TUNING, "--mcs", 20, "--count", 5, "--length", 99)
    lines = json_lines("decode", "t")
    assert [(round(p["start"], -1), p["mcs"], p["length"], p["fcs_ok"]) for p in lines] == [
        (20000 * n, 20, 99, True) for n in range(5)
    ]


def test_unsafe_or_impossible_settings_are_refused(radio):
    assert "--freq" in turbomimo("tx", "--soapy", radio, status=2).stderr
    assert (
        "from -10 to 60 dB"
        in turbomimo("tx", "--soapy", radio, *TUNING, "--gain", 90, status=2).stderr
    )
    assert "channels" in turbomimo("tx", "--soapy", radio, *TUNING, "--mcs", 16, status=2).stderr
    with pytest.raises(ValueError, match="must name a driver"):
        Radio("", None, 2, 2.45e9, 2e6, None)


@pytest.mark.parametrize("transmit", [False, True])
def test_usrp_calls_fit_gr_uhds_bindings(transmit):
    name = "usrp_sink" if transmit else "usrp_source"
    real = getattr(uhd, name)
    device = mock.Mock(spec=real)
    device.get_samp_rate.return_value = 20e6
    device.get_time_now.return_value = uhd.time_spec(5.0)
    device.get_gain_range.return_value = uhd.meta_range_t(0, 80)
    radio, transmitter = (
        Radio(None, "type=b200", 2, 2.45e9, 20e6, None, "TX/RX", "external"),
        mock.Mock(),
    )
    with mock.patch.object(uhd, name, return_value=device) as constructor:
        radio.arm(radio.open(transmit), transmitter if transmit else None)
    assert list(constructor.call_args.args[1].channels) == [0, 1]
    assert mock.call.set_gain(0 if transmit else 40, 1) in device.method_calls
    for call in device.method_calls:
        assert fits(getattr(uhd.uhd_python, name), call[0], call.args), call
    assert not fits(getattr(uhd.uhd_python, name), "set_antenna", (0, "TX/RX"))
    if transmit:
        transmitter.set_burst_clock.assert_called_once_with(5.0, 20e6)
    else:
        assert device.set_start_time.call_args.args[0].get_real_secs() == 5.5
