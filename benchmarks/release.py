# SPDX-License-Identifier: GPL-3.0-or-later
"""An earlier commit as a peer, built from this repository's history."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

from common import ROOT


def _quietly(*command: object, given: bytes | None = None) -> bytes:
    done = subprocess.run(list(map(str, command)), input=given, capture_output=True, check=False)
    if done.returncode:
        sys.exit(f"{' '.join(done.args)} failed:\n{(done.stdout + done.stderr).decode()}")
    return done.stdout


def built_release(commit: str) -> Path:
    """Returns a Python that has that commit, and not this one. Needs the full git history."""
    folder = ROOT / f"build-{commit}"
    source, build, prefix = (folder / name for name in ("source", "build", "venv"))
    python = prefix / "bin" / "python"
    if (build / "install_manifest.txt").exists():
        return python
    print(f"Building {commit} in {folder.name} (a few minutes)", file=sys.stderr)
    source.mkdir(parents=True, exist_ok=True)
    _quietly("tar", "-xC", source, given=_quietly("git", "-C", ROOT, "archive", commit))
    _quietly(sys.executable, "-m", "venv", "--system-site-packages", "--without-pip", prefix)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": str(prefix)}))
    # What pip installed here. The release's own modules come first on the path.
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    settings = {"CMAKE_INSTALL_PREFIX": prefix, "Python_EXECUTABLE": python, "GR_PYTHON_DIR": site}
    _quietly("cmake", source, "-B", build, "-GNinja", *(f"-D{k}={v}" for k, v in settings.items()))
    _quietly("ninja", "-C", build, "-j", os.cpu_count(), "install")
    return python
