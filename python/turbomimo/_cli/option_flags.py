# SPDX-License-Identifier: GPL-3.0-or-later
"""Flags for the detector's and the decoder's options, made from their tables."""

import argparse
from collections.abc import Collection
from typing import Any

from .._options import DECODER, DETECTOR

_OPTIONS = DETECTOR | DECODER


def add_option_flags(group: Any, without: Collection[str] = (), **shown: object) -> None:
    """A flag that is not given leaves the receiver's own default. `shown` has those that differ."""
    for name, option in _OPTIONS.items():
        if name in without:
            continue
        default = shown.get(name, "none" if option.default is None else option.default)
        how: dict[str, Any] = {"type": option.kind, "help": f"{option.help} ({default})"}
        if option.kind is bool:
            how = {"action": "store_const", "const": not option.default, "help": option.help}
        elif name == "detector":
            how["metavar"] = f"{{{','.join(option.choices)},MODULE:FUNCTION}}"
        elif option.choices:
            how["choices"] = option.choices
        group.add_argument(f"--{option.flag or name.replace('_', '-')}", dest=name, **how)


def given_options(options: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name in _OPTIONS if (value := getattr(options, name, None)) is not None}
