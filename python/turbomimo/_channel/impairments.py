# SPDX-License-Identifier: GPL-3.0-or-later
"""What can be wrong between two radios, and the limits of each setting."""

import math
from dataclasses import dataclass, fields

from .._base.arguments import real, whole
from .._transmit_noise import BACKOFF_DB, EVM_DB

MAX_PPM = 1000
MAX_SKEW = 1 << 16
MAX_DELAY_SPREAD = 100  # samples


@dataclass(frozen=True)
class Impairments:
    """The settings of `impair`, which describes them."""

    sample_rate: float = 20e6
    level: float = 0.15
    snr_db: float | None = None
    delay_spread: float | None = 30e-9
    normalise: bool = True
    doppler_hz: float = 0.0
    cfo_hz: float = 0.0
    clock_ppm: float = 0.0
    tone_db: float | None = None
    tone_hz: float | None = None
    gfsk_db: float | None = None
    gfsk_hz: float | None = None
    wideband_db: float | None = None
    interference_start: float = 0.0
    interference_length: float | None = None
    interference_period: float | None = None
    chain_offset_hz: float = 0.0
    linewidth_hz: float = 0.0
    image_db: float | None = None
    skew: int = 0
    evm_db: float | None = None
    backoff_db: float | None = None

    def __post_init__(self) -> None:
        rate = real("sample_rate", self.sample_rate)
        if not 0 < rate < math.inf:
            raise ValueError(f"sample_rate must be positive and finite, not {rate}")
        frequency, interferer, time = (-rate / 2, rate / 2), (-math.inf, 100), (0, math.inf)
        limits = {
            "level": (0, 1e12),
            "snr_db": (-100, math.inf),
            "delay_spread": (0, MAX_DELAY_SPREAD / rate),
            "doppler_hz": (0, rate / 100),
            "cfo_hz": frequency,
            "clock_ppm": (-MAX_PPM, MAX_PPM),
            "tone_db": interferer,
            "tone_hz": frequency,
            "gfsk_db": interferer,
            "gfsk_hz": frequency,
            "wideband_db": interferer,
            "interference_start": (0, 1e9),
            "interference_length": time,
            "interference_period": (1 / rate, math.inf),
            "chain_offset_hz": frequency,
            "linewidth_hz": (0, rate),
            "image_db": (-math.inf, 0),
            "evm_db": EVM_DB,
            "backoff_db": BACKOFF_DB,
        }
        optional = {"delay_spread", *(f.name for f in fields(self) if f.default is None)}
        for name, (low, high) in limits.items():
            value = getattr(self, name)
            if value is None and name in optional:
                continue
            if not low <= real(name, value) <= high:
                raise ValueError(f"{name} must be from {low:g} to {high:g}, not {value}")
            object.__setattr__(self, name, float(value))
        object.__setattr__(self, "skew", whole("skew", self.skew, 0, MAX_SKEW))


SETTINGS = tuple(field.name for field in fields(Impairments))


def impairments(**settings: float | None) -> Impairments:
    for name in settings:
        if name not in SETTINGS:
            raise TypeError(f"there is no setting {name!r}; choose from {', '.join(SETTINGS)}")
    return Impairments(**settings)  # type: ignore[arg-type]


def amplitude(level_db: float | None) -> float:
    return 0.0 if level_db is None else float(10 ** (level_db / 20))
