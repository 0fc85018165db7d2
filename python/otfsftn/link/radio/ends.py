# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks that stand for a radio in a flowgraph."""

from __future__ import annotations

import math
import time
from typing import Any

from gnuradio import gr

from ...blocks import radio_monitor
from .padding import zero_padding
from .settings import Settings
from .soapy import open_soapy
from .usrp import open_usrp, queued_samples

DEFAULT_TRANSMIT_GAIN = 0.0
DEFAULT_RECEIVE_GAIN = 20.0
UHD_PREFIX, SOAPY_PREFIX = RADIO_PREFIXES = "uhd:", "soapy:"
_DRAIN_SECONDS = 0.25
# The monitor's default is lower, for the rails of receivers with 8 bits.
_TRANSMIT_CLIP_LEVEL = 0.999


class _Radio(gr.hier_block2):
    """`device` is the block of gr-uhd or gr-soapy, and `monitor` its radio_monitor."""

    def __init__(self, address: str, settings: Settings, transmit: bool, warn: bool) -> None:
        ports = [gr.io_signature(1, 1, gr.sizeof_gr_complex), gr.io_signature(0, 0, 0)]
        super().__init__(*(("radio_sink", *ports) if transmit else ("radio_source", *ports[::-1])))
        self._soapy = address.startswith(SOAPY_PREFIX)
        opener, prefix = (open_soapy, SOAPY_PREFIX) if self._soapy else (open_usrp, UHD_PREFIX)
        try:
            self.device = self.usrp = opener(address.removeprefix(prefix), settings, transmit)
        except (RuntimeError, ImportError) as error:
            cause = " ".join(str(error).split())
            raise ValueError(f"cannot open the radio {address!r}: {cause}") from error
        self.monitor = (
            radio_monitor(_TRANSMIT_CLIP_LEVEL, warn) if transmit else radio_monitor(warn=warn)
        )

    def counts(self) -> dict[str, int]:
        """The faults that are known.

        gr-soapy passes on no events, and time stamps only from some drivers. So there a count of 0
        would prove nothing, and is left out.
        """
        counts: dict[str, int] = self.monitor.counts()
        return {k: n for k, n in counts.items() if n or k == "clipped_samples" or not self._soapy}


class RadioSink(_Radio):
    """Transmits bursts that carry a packet_len tag.

    address is soapy:ARGS, uhd:ARGS or UHD's ARGS alone. The further keywords are lo_offset and
    analog_bandwidth in Hz, clock_source, time_source, and the frame's spacing, with which a refusal
    of the rate names one that works. gr-soapy sends one stream, and ignores the bursts' times.
    Give continuous=True behind a transmitter that has it. Without warn, faults are only counted.
    """

    def __init__(
        self,
        address: str,
        sample_rate: float,
        frequency: float | None,
        gain: float = DEFAULT_TRANSMIT_GAIN,
        antenna: str | None = None,
        warn: bool = True,
        **further: Any,
    ) -> None:
        settings = Settings(sample_rate, frequency or math.nan, gain, antenna, **further)
        super().__init__(address, settings, transmit=True, warn=warn)
        self.connect(self, self.monitor)
        self._drain_seconds = _DRAIN_SECONDS
        if self._soapy:
            self._padding = zero_padding(sample_rate, not settings.continuous)
            self.connect(self, self._padding.inlet, self._padding, self.device)
        else:
            queued = queued_samples(address.removeprefix(UHD_PREFIX), sample_rate)
            self._drain_seconds += queued / sample_rate
            self.connect(self, self.device)
            self.msg_connect(self.device, "async_msgs", self.monitor, "async_msgs")

    def drain(self) -> None:
        """After the flowgraph ends, wait for the samples that the radio still holds."""
        time.sleep(self._drain_seconds)


class RadioSource(_Radio):
    """Receives until the flowgraph is stopped. The arguments are those of RadioSink."""

    def __init__(
        self,
        address: str,
        sample_rate: float,
        frequency: float | None,
        gain: float = DEFAULT_RECEIVE_GAIN,
        antenna: str | None = None,
        warn: bool = True,
        **further: Any,
    ) -> None:
        settings = Settings(sample_rate, frequency or math.nan, gain, antenna, **further)
        super().__init__(address, settings, transmit=False, warn=warn)
        self.connect(self.device, self)
        self.connect(self.device, self.monitor)
