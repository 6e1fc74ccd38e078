# SPDX-License-Identifier: GPL-3.0-or-later
"""Two ends of `turbomimo net` on stand-in radios, each in a network namespace of its own.

benchmarks/network.py uses this too.
"""

import hashlib
import json
import os
import random
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

ADDRESSES = ("10.73.0.1", "10.73.0.2")
FREQUENCIES = ("2.41e9", "2.45e9")
PLUGINS = Path(__file__).resolve().parents[1] / "build" / "practice_radio"
UNSHARE = ["unshare", "--net", "--map-root-user"]
SNR_DB = 34
LOWEST_GAIN = {"": -10, "lime": -12, "bladerf": -23}

SERVER = """
import hashlib, socket, sys, time
with socket.create_server((sys.argv[1], 5001)) as server:
    print(flush=True)
    connection, digest = server.accept()[0], hashlib.sha256()
    began = time.monotonic()
    while data := connection.recv(1 << 16):
        digest.update(data)
    print(digest.hexdigest(), time.monotonic() - began)
"""
CLIENT = """
import random, socket, sys
with socket.create_connection((sys.argv[1], 5001)) as connection:
    connection.sendall(random.Random(1).randbytes(int(sys.argv[2])))
"""


def radio_flags(profile, arguments="", prefix="--"):
    device = f"driver=practice,profile={profile},{arguments}".rstrip(",")
    if profile in ("b210", "n310"):
        return [f"{prefix}uhd", f"type=soapy,{device}"]
    return [f"{prefix}soapy", device]


class End:
    """Its namespace outlives the command, which can so be restarted."""

    def __init__(self, stack, folder, side, profile, arguments="", flags=()):
        self.address, self.log = ADDRESSES[side], folder / f"radio{side}.log"
        self._stack, self._said = stack, folder / f"said{side}"
        self._environment = os.environ | {
            "SOAPY_SDR_PLUGIN_PATH": str(PLUGINS),
            "SOAPY_SDR_ROOT": str(folder),  # hides every other driver
            "XDG_RUNTIME_DIR": str(folder),
        }
        self.command = [
            *(sys.executable, "-m", "turbomimo_command", "net"),
            *radio_flags(profile, f"log={self.log},{arguments}"),
            *("--freq", FREQUENCIES[side], "--tx-freq", FREQUENCIES[1 - side]),
            *("--tx-gain", str(LOWEST_GAIN.get(profile, 0) + SNR_DB - 10)),
            *("--address", f"{self.address}/24", "--json", "--interval", "0.25"),
            *map(str, flags),
        ]
        holder = self._spawn([*UNSHARE, "sh", "-c", "echo; exec cat"], stdin=subprocess.PIPE)
        holder.stdout.readline()
        self._enter = ["nsenter", f"--target={holder.pid}", "--user", "--net"]
        self._enter += ["--preserve-credentials"]
        self.start()

    def _spawn(self, command, **options):
        process = subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, env=self._environment, **options
        )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def spawn(self, *command, **options):
        """Inside its namespace."""
        return self._spawn([*self._enter, *map(str, command)], **options)

    def start(self):
        with self._said.open("w") as said:
            self.process = self.spawn(*self.command, stderr=said)
        self.status = {}
        self._reader = threading.Thread(target=self._follow, args=[self.process], daemon=True)
        self._reader.start()

    def _follow(self, process):
        for line in process.stdout:
            self.status = json.loads(line)

    def said(self):
        return self._said.read_text()

    def wait_until(self, condition, seconds=90):
        deadline = time.monotonic() + seconds
        while not (self.status and condition(self.status)):
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"waited in vain, at {self.status}: {self.said()}")
            time.sleep(0.05)

    def wait_for(self, state):
        self.wait_until(lambda status: status["state"] == state)

    def end(self, how=signal.SIGINT):
        """Returns its exit status."""
        if how:
            self.process.send_signal(how)
        self._reader.join(60)
        return self.process.wait(60)

    def logged(self, event):
        lines = map(str.split, self.log.read_text().splitlines())
        return [words[-1] for words in lines if words and words[0] == event]

    def ping(self, other, count, interval=0.05, patience=60):
        """The round trips of those of the first `count` that were answered, in milliseconds."""
        ping = self.spawn("ping", "-n", "-c", count, "-i", interval, "-w", patience, other.address)
        replies = re.findall(r"icmp_seq=(\d+) .*time=([\d.]+) ms", ping.stdout.read())
        return [float(trip) for number, trip in replies if int(number) <= count]

    def send_tcp(self, other, size):
        """Returns whether it came unchanged, and the seconds that it took."""
        server = other.spawn(sys.executable, "-c", SERVER, other.address)
        server.stdout.readline()
        if self.spawn(sys.executable, "-c", CLIENT, other.address, size).wait():
            raise RuntimeError("the TCP connection failed")
        digest, seconds = server.stdout.read().split()
        return digest == hashlib.sha256(random.Random(1).randbytes(size)).hexdigest(), float(
            seconds
        )


@contextmanager
def link(folder, profile, arguments="", flags=()):
    """Both ends, once each hears the other."""
    with ExitStack() as stack:
        ends = [End(stack, folder, side, profile, arguments, flags) for side in (0, 1)]
        for end in ends:
            end.wait_for("up")
        yield ends
