# SPDX-License-Identifier: GPL-3.0-or-later
"""The air that practice radios share, and the tutorial on it."""

import os
import re
import shlex
import shutil
import signal
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, gr, soapy
from gnuradio import turbomimo as tm
from radio_support import await_line, hear_ctrl_c, interrupt, needs_tun, on_air, packets_of, running
from support import COMMAND, ROOT, until

TUNING = ["--freq", 2.45e9, "--rate", 2e6]
MESSAGE = np.random.default_rng(0).bytes(20000)


@pytest.fixture(autouse=True)
def air(radio, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    return tmp_path / "turbomimo-air"


def practice(arguments=""):
    return ["--soapy", f"driver=practice,{arguments}"]


def sizes(air):
    return [path.stat().st_size for path in air.iterdir()]


@pytest.mark.parametrize("first", ["rx", "tx"])
def test_a_file_crosses_in_either_order_and_leaves_nothing(first, air):
    Path("sent").write_bytes(MESSAGE)
    sending = ["tx", *practice(), *TUNING, "--payload", "sent", "--interval", 0.002]
    if first == "tx":
        on_air(*sending)
    with running("rx", *practice(), *TUNING, "--payload", "got") as receiver:
        if first == "rx":
            await_line(receiver.stderr, "Receiving")
            on_air(*sending)
        receiver.communicate(timeout=60)
    assert receiver.returncode == 0
    assert Path("got").read_bytes() == MESSAGE
    assert not any(sizes(air))


def test_usrps_in_separate_network_namespaces_hear_each_other():
    usrp = ["--uhd", "type=soapy,driver=practice,profile=b210,slack=60", *TUNING]
    with running("rx", *usrp, "--json") as receiver:
        await_line(receiver.stderr, "Receiving")
        on_air("tx", *usrp, "--gain", 15, "--count", 20)
        assert all('"fcs_ok": true' in receiver.stdout.readline() for _ in range(20))


def test_an_endless_sender_fills_a_bounded_file_and_is_joined_where_it_is(air):
    flags = ["--freq", 2.45e9, "--rate", 10e6]
    with running(
        "tx", *practice(), *flags, "--count", 0, "--interval", 0, "--length", 4000
    ) as sender:
        until(lambda: air.exists() and max(sizes(air), default=0) > 33_500_000, 90)
        packets = packets_of(on_air("rx", *practice(), *flags, "--duration", 0.1, "--json"))
        assert max(sizes(air)) <= (32 << 20) + 128
        interrupt(sender)
    numbers = [int.from_bytes(bytes.fromhex(p["psdu"])[22:24], "little") >> 4 for p in packets]
    assert min(numbers) > 50


def tuned(make, arguments, channels, rate, frequency, gain):
    block = make(f"driver=practice,{arguments}", "fc32", channels, "", "", [""], [""])
    for channel in range(channels):
        block.set_sample_rate(channel, rate)
        block.set_frequency(channel, frequency)
        block.set_gain(channel, gain)
    return block


def send(chains, arguments="", gain=5, prepare=lambda sink: None):
    top, sink = gr.top_block(), tuned(soapy.sink, arguments, len(chains), 2e6, 1e9, gain)
    prepare(sink)
    for port, chain in enumerate(np.pad(chains, ((0, 0), (0, 150000)))):
        top.connect(blocks.vector_source_c(chain), (sink, port))
    top.run()


def receive(arguments="", channels=2, rate=2e6, frequency=1e9, gain=25, samples=60000):
    top, source = gr.top_block(), tuned(soapy.source, arguments, channels, rate, frequency, gain)
    sinks = [blocks.vector_sink_c() for _ in range(channels)]
    for port, sink in enumerate(sinks):
        top.connect((source, port), blocks.head(gr.sizeof_gr_complex, samples), sink)
    top.run()
    return np.array([sink.data() for sink in sinks], np.complex64)


PACKET = tm.wifi_modulate(bytes(range(200)), 0)


@pytest.mark.parametrize(
    ("tx_gain", "arguments", "rx_gain", "least", "most"),
    [
        (-10, "", 25, 8, 12),
        (5, "", 25, 23, 27),
        (5, "loss=10", 25, 13, 17),
        (5, "", 35, 23, 27),  # the noise rises with the signal
        (5, "", -5, 10, 15),  # and falls only to the converter's
        (45, "", 25, 0, 20),  # clipped
    ],
)
def test_gains_set_the_snr(tx_gain, arguments, rx_gain, least, most):
    send(PACKET, gain=tx_gain)
    (packet,) = tm.wifi_decode(receive(f"path=cables,{arguments}", 1, gain=rx_gain))
    assert least < packet["snr_db"] < most


@pytest.mark.parametrize("elsewhere", [{"frequency": 1.01e9}, {"arguments": "room=next"}])
def test_only_a_receiver_in_tune_and_in_the_room_hears_and_only_once(elsewhere):
    send(PACKET)
    assert not tm.wifi_decode(receive(**elsewhere))
    assert [packet["crc_ok"] for packet in tm.wifi_decode(receive())] == [True]
    assert not tm.wifi_decode(receive())


@pytest.mark.parametrize("rate", [1.5e6, 2e6, 3.3e6])
def test_a_tone_keeps_its_place_at_any_rate_and_tuning(rate):
    send(0.1 * np.exp(2j * np.pi * 0.1 * np.arange(100000))[None], "ppm=20", gain=20)
    heard = receive("", 1, rate, 1e9 + 50e3)[0, -4096:]
    spectrum = np.abs(np.fft.fft(heard * np.blackman(4096))) ** 2
    peak = np.argmax(spectrum)
    assert peak * rate / 4096 == pytest.approx(200e3 + 21e3 - 50e3, abs=rate / 4096)
    assert spectrum[peak - 4 : peak + 5].sum() > 0.998 * spectrum.sum()


@pytest.mark.parametrize(("profile", "i_over_q"), [("lime", 0), ("bladerf", 1.05)])
def test_a_balance_of_zero_does_what_it_does_to_the_real_radio(profile, i_over_q):
    def zero(sink):
        sink.set_iq_balance(0, 0)

    send(
        np.full((1, 9000), 0.1 + 0.1j),
        f"profile={profile},air=a,chains=1,slack=60,txBufferLength=1",
        prepare=zero,
    )
    first = np.fromfile("a", np.complex64)[0]
    assert first.real / first.imag == pytest.approx(i_over_q)


def test_one_radio_sends_and_receives_at_once():
    top, heard = gr.top_block(), blocks.vector_sink_c()
    sink, source = (tuned(make, "", 1, 2e6, 1e9, 10) for make in (soapy.sink, soapy.source))
    top.connect(blocks.vector_source_c(np.pad(PACKET[0], (0, 20000)), True), sink)
    top.connect(source, blocks.head(gr.sizeof_gr_complex, 2_000_000), heard)

    def heard_so_far():
        return tm.wifi_decode(np.array(heard.data(), np.complex64))

    top.start()
    try:
        until(lambda: heard.nitems_read(0) > 100000 and len(heard_so_far()) > 1)
    finally:
        top.stop()
        top.wait()
    assert any(packet["crc_ok"] for packet in heard_so_far())


@pytest.mark.parametrize(
    ("profile", "sent", "heard", "words"),
    [
        ("b210", 1, 2, "2 RX 1 TX and 1 RX 2 TX"),
        ("b210", 2, 1, "2 RX 1 TX and 1 RX 2 TX"),
        ("bladerf", 1, 2, "Invalid operation"),
        ("hackrf", 1, 1, "at once"),
    ],
)
def test_streams_that_the_real_radio_cannot_pair_are_refused(profile, sent, heard, words):
    sink = tuned(soapy.sink, f"profile={profile}", sent, 2e6, 1e9, 10)
    source = tuned(soapy.source, f"profile={profile}", heard, 2e6, 1e9, 10)
    sink.start()
    with pytest.raises(RuntimeError, match=words):
        source.start()
    sink.stop()


def test_a_pluto_hands_over_only_whole_buffers():
    top, source = gr.top_block(), tuned(soapy.source, "profile=pluto", 1, 1e5 * 2 / 3, 1e9, 10)
    top.connect(source, blocks.head(gr.sizeof_gr_complex, 1), blocks.null_sink(8))
    top.run()
    assert source.max_noutput_items() == 2048  # the next power of two above a 60th of a second


@pytest.mark.parametrize(("share", "least", "most"), [(0, 40, 40), (0.5, 10, 30), (1, 0, 0)])
def test_packets_vanish_whole(share, least, most):
    packet = np.pad(tm.wifi_modulate(b"short", 7), ((0, 0), (0, 100)))
    send(np.tile(packet, 40), f"vanish={share}", gain=20)
    assert least <= len(heard := tm.wifi_decode(receive(samples=120000))) <= most
    assert all(packet["crc_ok"] for packet in heard)


@pytest.mark.parametrize(
    ("asked", "found"), [("", "0"), ("type=soapy", "0"), ("driver=practice", "1")]
)
def test_it_answers_only_to_its_name(asked, found):
    folder = Path(os.environ["SOAPY_SDR_PLUGIN_PATH"])
    (module,) = folder.glob("*test_radio.so")
    done = subprocess.run(
        [folder / "answers_to", module, asked], capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == [found] * 2


def terminal(script, stack):
    shell = subprocess.Popen(
        ["bash", "-ec", f'turbomimo() {{ {shlex.join(COMMAND)} "$@"; }}\n{script}'],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        preexec_fn=hear_ctrl_c,  # noqa: PLW1509
    )

    def close():
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)

    stack.enter_context(shell)
    stack.callback(close)
    return shell


def finish(shell, ctrl_c=False):
    if ctrl_c:
        os.killpg(shell.pid, signal.SIGINT)
    said = shell.stdout.read()
    assert shell.wait() == 0, said
    return said


def follow(variables, lines):
    """Runs a block of the tutorial as a reader would. Returns what the first terminal showed."""
    second = "\n".join(line for line in lines if line.endswith("second terminal"))
    first = "\n".join(line for line in lines if not line.endswith("second terminal"))
    with ExitStack() as stack:
        sender = terminal(variables + second, stack)
        endless = "--count 0" in second
        if endless:
            await_line(sender.stdout, "Transmitting")
        receiver = terminal(variables + first, stack)
        watched = endless and "--duration" not in first
        if watched:
            await_line(receiver.stdout, " ok ")
        shown = finish(receiver, watched)
        finish(sender, endless)
    return shown


def tutorial():
    return re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)


@pytest.mark.timeout(600)
def test_the_tutorial_can_be_followed():
    shutil.copy(ROOT / "README.md", ".")
    variables, shares = "", []
    for block in tutorial():
        if "./run net" in block:  # see the next test
            break
        if re.match(r"\w+=", block):
            # So that a busy machine loses nothing under a profile.
            variables += block.replace(
                "driver=practice,profile", "driver=practice,slack=60,profile"
            )
            continue
        counts = re.findall(
            r"(\d+) passed the CRC, (\d+) failed", follow(variables, block.splitlines())
        )
        shares.append([int(good) / (int(good) + int(bad)) for good, bad in counts])
    file, cables, file_by_cable, (one_pass, four_passes), (one_antenna, two_antennas) = shares
    assert file == cables == file_by_cable == [1]
    assert max(one_pass, one_antenna) < 0.5 < min(four_passes, two_antennas)


def test_the_tutorial_ends_with_a_ping():
    needs_tun()
    (block,) = (block for block in tutorial() if "./run net" in block and "practice" in block)
    _, first, second = re.split(r"# \w+ terminal", block.replace("./run", shlex.join(COMMAND)))
    with ExitStack() as stack:
        listener = terminal(first, stack)
        await_line(listener.stdout, "I hear nothing")
        assert "5 received" in finish(terminal(second, stack))
        assert "The link is up" in finish(listener, ctrl_c=True)
