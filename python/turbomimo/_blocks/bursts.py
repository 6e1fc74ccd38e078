# SPDX-License-Identifier: GPL-3.0-or-later
"""What every waveform's transmitter and receiver need in order to meet a radio."""

import threading
import time
import weakref
from typing import Any

from .. import _native
from .._base.arguments import instance, real
from .._io.resampling import MAX_RATIO, Resampling
from .._ofdm import ofdm_format

LEAST_OVERSAMPLING = 1.2
"""Below this, a front end acquires whatever offset the stream has room for."""
NARROW = 5e6
"""Samples per second up to which crystals, 85 ppm apart at 6 GHz, can outrun a front end."""
CLOCK_INTERVAL = 10.0
"""Seconds between readings of a radio's clock, in which it drifts by under a millisecond."""


def _checked(oversampling: float) -> float:
    ratio = real("oversampling", oversampling)
    if not 1 - 2e-5 <= ratio <= MAX_RATIO:
        raise ValueError(
            "oversampling is the radio's sample rate over the signal's, "
            f"and must be from 1 to {MAX_RATIO}, not {ratio:g}"
        )
    return 1.0 if ratio < 1 + 2e-6 else ratio


def burst_options(continuous: bool | None, oversampling: float, length_tag: str | None) -> Any:
    key = "" if length_tag is None else instance("length_tag", length_tag, str)
    choice = None if continuous is None else bool(continuous)
    return _native.burst_options(choice, _checked(oversampling), key)


def downsamplers(oversampling: float, lanes: int = 1) -> list[Any]:
    """The blocks, if any, that bring one antenna's samples to the signal's rate."""
    resampling = Resampling(_checked(oversampling), 1.0, lanes)
    return [resampling.block()] if resampling.needed else []


def follower_for(
    antennas: int,
    rate: float,
    bandwidth: float,
    ofdm: ofdm_format | None,
    live: bool,
    search: bool | None = None,
) -> Any:
    """A `carrier_follower` for a link with these tones, or for 802.11, if one is of use."""
    if search is None:
        search = bandwidth <= NARROW or not live
    if not (search and LEAST_OVERSAMPLING <= rate / bandwidth <= MAX_RATIO):
        return None
    from .._survey.waveforms import waveform_of  # noqa: PLC0415
    from .carrier_follower import carrier_follower  # noqa: PLC0415

    return carrier_follower(antennas, rate, bandwidth, waveform_of(ofdm), live)


def _read_clock(transmitter: Any, usrp: Any) -> None:
    rate, readings = usrp.get_samp_rate(), []
    for _ in range(5):  # a reading that was held up would make every burst late
        asked = time.monotonic()
        offset = usrp.get_time_now().get_real_secs() - asked
        readings.append((time.monotonic() - asked, offset))
        if readings[-1][0] < 0.001:
            break
    transmitter.set_burst_clock(time.monotonic() + min(readings)[1], rate)


class FollowsRadio:
    """A transmitter's part in timed bursts."""

    def follow_clock(self, usrp: Any) -> None:
        """Times every burst by the clock of a `uhd.usrp_sink` with the length tag "packet_len".

        Call it once, after setting the radio up and before starting the flowgraph.
        """
        # start() makes the streamer, for which a B210 may change its master clock, and with it
        # the time. In burst mode it sends nothing, and the flowgraph reuses that streamer.
        usrp.start()
        # The sink sorts all the tags that it is offered for each burst that it sends.
        usrp.set_max_noutput_items(16384)
        _read_clock(self, usrp)
        ends = weakref.ref(self), weakref.ref(usrp)

        def read_again() -> bool:
            transmitter, radio = (end() for end in ends)
            if transmitter is None or radio is None:
                return False
            _read_clock(transmitter, radio)
            return True

        def keep_reading() -> None:
            time.sleep(CLOCK_INTERVAL)
            while read_again():
                time.sleep(CLOCK_INTERVAL)

        threading.Thread(target=keep_reading, name="burst clock", daemon=True).start()
