# SPDX-License-Identifier: GPL-3.0-or-later
"""How much of the air `tx` fills with timed bursts, through gr-uhd and the stand-in B210."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from gnuradio import turbomimo as tm

MCS, LENGTH, GAP = 8, 300, 1024
DRIVER = Path(__file__).resolve().parents[1] / "build" / "practice_radio"


def measure(rate: float, count: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log"
        device = f"type=soapy,driver=turbomimo_test,profile=b210,air=/dev/null,log={log}"
        flags = f"--freq 2.45e9 --mcs {MCS} --length {LENGTH} --count {count}"
        flags += f" --rate {rate} --interval 0"
        isolated = ["unshare", "--net", "--map-root-user"]  # UHD broadcasts to find devices
        command = [sys.executable, "-m", "turbomimo_command", "tx", "--uhd", device]
        only_ours = {"SOAPY_SDR_PLUGIN_PATH": str(DRIVER), "SOAPY_SDR_ROOT": folder}
        subprocess.run(
            [*isolated, *command, *flags.split()], env=os.environ | only_ours, check=True
        )
        events = [line.split() for line in log.read_text().splitlines()]
    starts = [int(words[1]) for words in events if words[0] == "burst"]
    sent = (len(starts) - 1) * rate / (starts[-1] - starts[0])
    fit = rate / (tm.wifi_modulate(bytes(LENGTH - 4), MCS).shape[1] + GAP)
    faults = {name: sum(words[0] == name for words in events) for name in ("late", "underflow")}
    print(f"{rate / 1e6:g} MS/s: {sent:.0f} packets/s, {sent / fit:.0%} of {fit:.0f}", faults)


if __name__ == "__main__":
    measure(2e6, 1000)
    measure(20e6, 10000)
