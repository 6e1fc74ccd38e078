# SPDX-License-Identifier: GPL-3.0-or-later
"""Soapy radios for flowgraphs, set up as `rx` and `tx` do it.

Companion's Soapy Custom blocks always set the I/Q balance and the DC offset, and no value of those
leaves every radio as it was.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from gnuradio import gr

from .._base.arguments import real, whole
from .._io.radios import RadioSettings
from .._io.soapy_radio import SoapyRadio

_BUFFER_SAMPLES = 1 << 19
_ARGUMENTS = {
    "--freq": "frequency",
    "--rate": "sample_rate",
    "--gain": "gain",
    "--antenna": "antenna",
    "--stream-args": "stream_args",
    "--soapy": "device",
}


def _without_flags(text: str) -> str:
    return re.sub(r"--[a-z-]+", lambda flag: _ARGUMENTS.get(flag[0], flag[0]), text)


@contextmanager
def _naming_arguments() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(_without_flags(str(error))) from None


class _SoapyBlock(gr.hier_block2):
    _transmit: bool

    def __init__(
        self,
        device: str,
        channels: int,
        sample_rate: float,
        frequency: float,
        gain: float | None = None,
        antenna: str | None = None,
        stream_args: str = "",
    ) -> None:
        name, count = type(self).__name__, whole("channels", channels, 1, 64)
        if "=" not in device.partition(",")[0]:
            device = f"driver={device}"
        tuning = real("frequency", frequency), real("sample_rate", sample_rate)
        with _naming_arguments():
            settings = RadioSettings(
                device, self._transmit, count, *tuning, gain, antenna, stream_args=stream_args
            )
            self._radio = SoapyRadio(
                settings, lambda text: gr.logger(name).warn(_without_flags(text))
            )
        if self._radio.rate != settings.rate:
            raise ValueError(
                f"this radio has no sample_rate of {sample_rate:g}; "
                f"its next is {self._radio.rate:g}"
            )
        ports, none = gr.io_signature(count, count, gr.sizeof_gr_complex), gr.io_signature(0, 0, 0)
        super().__init__(name, *((ports, none) if self._transmit else (none, ports)))
        self.device = self._radio.block
        for port in range(count):
            if self._transmit:
                self.connect((self, port), (self.device, port))
            else:
                self.device.set_min_output_buffer(port, _BUFFER_SAMPLES)
                self.connect((self.device, port), (self, port))

    def set_frequency(self, frequency: float) -> None:
        """Tunes every channel. Raises ValueError if the radio did not follow."""
        with _naming_arguments():
            self._radio.set_frequency(real("frequency", frequency))

    def set_gain(self, gain: float) -> None:
        with _naming_arguments():
            self._radio.set_gain(real("gain", gain))


class soapy_source(_SoapyBlock):
    """A Soapy radio's channels, tuned alike, with each setting read back.

    Args:
        device: "driver=lime" or just "lime", and any more of Soapy's arguments.
        gain: in dB. None is the middle of the radio's range.
        antenna: the port. None suits a LimeSDR's to the frequency, and leaves others alone.

    The attribute `device` is gr-soapy's own block, for any other setting.
    """

    _transmit = False


class soapy_sink(_SoapyBlock):
    """The same as `soapy_source`, for sending. A gain of None is the lowest."""

    _transmit = True
