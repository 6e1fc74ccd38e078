# SPDX-License-Identifier: GPL-3.0-or-later
"""Stand-in radios: practice_radio/ through the real gr-soapy, or through the real gr-uhd."""

import json
import os
import shutil
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
from support import COMMAND

NO_NETWORK = ["unshare", "--net", "--map-root-user"]
"""UHD broadcasts when it looks for a device."""


def needs_tun():
    """Skips unless a namespace can be made here, and a TUN interface in it."""
    try:
        probe = [*NO_NETWORK, "ip", "tuntap", "add", "dev", "probe", "mode", "tun"]
        done = subprocess.run(probe, capture_output=True, text=True, check=False)
        problem = done.stderr.strip() if done.returncode else ""
    except FileNotFoundError as error:
        problem = str(error)
    if problem or not shutil.which("ping"):
        give_up = pytest.fail if os.environ.get("TURBOMIMO_REQUIRE_TOOLS") else pytest.skip
        give_up(f"this needs ping, ip, a network namespace and TUN: {problem or 'no ping'}")


def isolated(command):
    if subprocess.run([*NO_NETWORK, "true"], capture_output=True, check=False).returncode:
        pytest.skip("UHD needs a network namespace here, and this system gives none")
    return [*NO_NETWORK, *command]


def device(profile, **settings):
    """The flags for it. It forgives a busy machine, unless `slack` says otherwise."""
    settings = {"air": "air.cf32", "log": "log", "slack": 60} | settings
    arguments = f"driver=turbomimo_test,profile={profile}"
    arguments += "".join(f",{key}={value}" for key, value in settings.items())
    usrp = profile in ("b210", "n310")
    return ["--uhd", f"type=soapy,{arguments}"] if usrp else ["--soapy", arguments]


def on_air(*arguments, status=0, **options):
    """Runs the command, with a fresh log."""
    Path("log").unlink(missing_ok=True)
    command = [*COMMAND, *map(str, arguments)]
    if "--uhd" in command:
        command = isolated(command)
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=100, check=False, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def packets_of(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def events():
    return [line.split() for line in Path("log").read_text().splitlines()]


def logged(event):
    """The last word of each such line."""
    return [words[-1] for words in events() if words[0] == event]


def hear_ctrl_c():
    """For a child, even where this process ignores it."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextmanager
def running(*arguments, **options):
    """The command, in the background."""
    command = [*COMMAND, *map(str, arguments)]
    with subprocess.Popen(
        isolated(command) if "--uhd" in command else command,
        text=True,
        preexec_fn=hear_ctrl_c,  # noqa: PLW1509
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def await_line(stream, text):
    """Reads up to the first line that holds the text."""
    seen = []
    for line in stream:
        if text in line:
            return line
        seen.append(line)
    pytest.fail(f"it ended without {text!r}: {''.join(seen[-20:])}")


def interrupt(process):
    """Ctrl-C. Returns the rest of its standard error."""
    process.send_signal(signal.SIGINT)
    said = process.communicate(timeout=60)[1]
    assert "Traceback" not in said
    return said
