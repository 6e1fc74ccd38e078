# SPDX-License-Identifier: GPL-3.0-or-later
"""The options of the detector and the decoder, declared once.

Python's checks, the command's flags and a stored sweep's settings are made from these tables,
and a test holds the signatures and Companion's blocks to them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from . import _native
from ._base.arguments import instance, real, whole
from ._base.user_code import is_reference, load
from ._code.ldpc import DEFAULT_SWEEPS
from ._own_detector import checked_calls, checked_function, survived_calls

DETECTORS = ("sphere", "scalar", "list", "mmse", "mmse-pic", "ep", "log-map")


@dataclass(frozen=True)
class Option:
    name: str
    kind: type
    default: Any
    """None also allows None."""
    help: str
    """Of its flag, which for a switch turns the default round."""
    choices: tuple[str, ...] = ()
    limits: tuple[int, ...] = ()
    """Of a whole number, where C++ does not check them."""
    flag: str = ""
    """If it does not follow from the name."""

    def checked(self, value: Any) -> Any:
        if value is None and self.default is None:
            return None
        if self.kind is int:
            return whole(self.name, value, *self.limits)
        if self.kind is float:
            return real(self.name, value)
        return bool(value) if self.kind is bool else instance(self.name, value, self.kind)


def _table(*options: Option) -> dict[str, Option]:
    return {option.name: option for option in options}


DETECTOR = _table(
    Option(
        "detector", str, "sphere", "scalar has the paper's node count; log-map is exact", DETECTORS
    ),
    Option("qr", str, "regularised", "changes the effort only", ("regularised", "sorted", "plain")),
    Option("max_nodes", int, None, "node budget per vector; 0 for no bound", limits=(0, 2**62)),
    Option(
        "tight_priors", bool, True, "the scalar search's untightened metric", flag="loose-priors"
    ),
    Option("list_size", int, 64, "for the list detector"),
    Option("llr_scale", float, 1.0, "multiplies unclipped LLRs"),
    Option("clipped_scale", float, 1.0, "multiplies clipped LLRs"),
    Option("ep_iterations", int, 3, "for expectation propagation"),
    Option("frame_budget", float, None, "seconds of work on one frame; 0 for no bound"),
)
DECODER = _table(
    Option("log_map", bool, False, "decode by log-MAP instead of max-log, or LDPC exactly"),
    Option("fixed_point", bool, False, "decode in 16 bits"),
    Option("sweeps", int, DEFAULT_SWEEPS, "most per LDPC codeword and pass"),
)


def chosen_detector(detector: Any) -> Any:
    """One of our names, or a user's function, which may be given as "module:name"."""
    if not isinstance(detector, str):
        return checked_function(detector)
    if is_reference(detector):
        return checked_function(load(detector))
    if detector not in DETECTORS:
        names = ", ".join(map(repr, DETECTORS))
        raise ValueError(f"detector must be {names} or 'module:function', not {detector!r}")
    return detector


def detector_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """Every option of the detector, checked for its type, or at its default."""
    if unknown := given.keys() - DETECTOR.keys():
        raise TypeError(
            f"there is no argument {min(unknown)!r}; the detector's options are "
            + ", ".join(DETECTOR)
        )
    settings = {name: option.default for name, option in DETECTOR.items()}
    for name, value in given.items():
        settings[name] = (chosen_detector if name == "detector" else DETECTOR[name].checked)(value)
    return settings


def detector_options(in_block: bool = False, /, *, llr_max: float, **given: Any) -> Any:
    """For C++, which checks the ranges. Unless `in_block`, a user's function may raise."""
    settings = detector_settings(given)
    settings["max_nodes"] = settings["max_nodes"] or 0
    options = _native.detector_options()
    if callable(settings["detector"]):
        wrap = survived_calls if in_block else checked_calls
        options.set_function(wrap(settings.pop("detector")), in_block)
    for name, value in settings.items():
        setattr(options, name, value)
    options.llr_max = real("llr_max", llr_max)
    options.validate()
    return options
