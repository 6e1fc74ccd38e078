# SPDX-License-Identifier: GPL-3.0-or-later
"""`turbomimo install-blocks`: makes the blocks appear and run in Companion, for this user."""

import argparse
import sys
from pathlib import Path

from .probes import (
    PACKAGE,
    ask,
    companion_is_foreign,
    companion_package,
    companion_python,
    companion_setting,
)


def _link(place: Path, target: Path | None) -> None:
    """Links follow an upgrade, which copies would not."""
    if place.is_symlink():
        place.unlink()
        if target is None:
            print(f"removed {place}")
    if target is None:
        return
    if place.exists():
        raise FileExistsError(f"{place} is in the way, and is not a link of ours")
    place.parent.mkdir(parents=True, exist_ok=True)
    place.symlink_to(target)
    print(f"linked {place} to {target}")


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser("turbomimo install-blocks", description=__doc__)
    parser.add_argument("--remove", action="store_true", help="undo it")
    remove = parser.parse_args(arguments).remove
    if not remove and companion_is_foreign():
        print(
            "turbomimo: the Companion on the PATH belongs to another GNU Radio, which could not "
            "load this module. Run `turbomimo doctor`.",
            file=sys.stderr,
        )
        return 1
    hier = companion_setting("config.hier_block_lib_dir")
    site = ask("import site; print(site.getusersitepackages())", companion_python())
    if not (hier.ok and site.ok):
        print(f"turbomimo: cannot ask Companion for its folders: {hier.cause}", file=sys.stderr)
        return 1
    # Companion never looks inside a virtual environment, for blocks or for Python packages.
    package = Path(site.output, "gnuradio", "turbomimo")
    try:
        for definition in sorted((PACKAGE / "grc").iterdir()):
            _link(Path(hier.output, definition.name), None if remove else definition)
        if package.is_symlink() or not package.exists():
            _link(package, None if remove else PACKAGE)
    except OSError as error:
        print(f"turbomimo: {error}", file=sys.stderr)
        return 1
    if remove:
        return 0
    loaded = companion_package()
    if not loaded.ok:
        print(f"turbomimo: Companion cannot import the module: {loaded.cause}", file=sys.stderr)
        return 1
    print("Restart Companion: the blocks are under Turbo MIMO.")
    return 0
