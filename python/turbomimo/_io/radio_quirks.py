# SPDX-License-Identifier: GPL-3.0-or-later
"""What a Soapy driver needs, or does, and does not tell a program. Each is from its source."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Quirks:
    wire_formats: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """The stream arguments that choose each format for samples on the way to the computer."""
    receive_gain: float | None = None
    """The default in dB, where the middle of the range will not do."""
    amplifier: str | None = None
    """A gain stage that strong signals destroy, and that the driver turns on early."""
    usb_rate: float | None = None
    """Samples per second that reach the computer, if the radio takes higher rates."""
    hides_overflows_from: int | None = None
    """The number of channels from which it loses samples without saying so."""
    tuning_advice: str = ""
    half_duplex: bool = False
    """Its driver may open both streams, and then switches between them."""


_SIXTEEN_BITS: Mapping[str, Mapping[str, str]] = {"sc16": {}}
_BY_DRIVER = {
    "lime": Quirks(
        {"sc16": {"linkFormat": "CS16"}, "sc12": {"linkFormat": "CS12"}}, hides_overflows_from=1
    ),
    # Two channels get libbladeRF's format without metadata, and gr-soapy refuses "meta=meta".
    "bladerf": Quirks(_SIXTEEN_BITS, hides_overflows_from=2),
    "plutosdr": Quirks(
        _SIXTEEN_BITS,
        usb_rate=5e6,  # its users report from 4 to 7 MS/s
        hides_overflows_from=1,
        tuning_advice="A Pluto reaches 325 MHz to 3.8 GHz as sold, though its driver lists more.",
    ),
    # The middle of 0 to 102 dB, which is the range without the amplifier.
    "hackrf": Quirks({"sc8": {}}, receive_gain=50, amplifier="AMP", half_duplex=True),
    "uhd": Quirks({name: {"WIRE": name} for name in ("sc16", "sc12", "sc8")}),
}
_BY_DRIVER["pluto"] = _BY_DRIVER["plutosdr"]  # the practice radio's other name for it


def quirks_of(arguments: Mapping[str, str]) -> Quirks:
    """The practice radio has those of its profile, and SoapyRemote those of the far driver."""
    names = (arguments.get(key) for key in ("driver", "remote:driver", "profile"))
    return next((_BY_DRIVER[name] for name in names if name in _BY_DRIVER), Quirks())
