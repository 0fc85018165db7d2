# SPDX-License-Identifier: GPL-3.0-or-later
"""A USRP as the sink or the source of a flowgraph, checked and monitored."""

from __future__ import annotations

import math
import os
import sys
import time
from collections.abc import Callable
from typing import Any

from gnuradio import gr

from ..blocks import radio_monitor

DEFAULT_TRANSMIT_GAIN = 0.0
DEFAULT_RECEIVE_GAIN = 20.0
# Small parts of the clock and carrier offsets that the receiver tolerates.
_RATE_TOLERANCE = 5e-6
_TUNING_TOLERANCE_HZ = 1e3
_DRAIN_SECONDS = 0.25


def _require_frequency(frequency: float | None) -> float:
    if frequency is None or not 0 < frequency < math.inf:
        raise ValueError("a radio needs its centre frequency, a positive number of hertz")
    return frequency


def require_tuning(usrp: Any, sample_rate: float, frequency: float) -> None:
    """Refuse a UHD block that is not tuned as asked. UHD itself takes the nearest it can."""
    _require_frequency(frequency)
    given_rate, given_frequency = usrp.get_samp_rate(), usrp.get_center_freq(0)
    if not math.isclose(given_rate, sample_rate, rel_tol=_RATE_TOLERANCE):
        raise ValueError(
            f"the radio gives {given_rate:.9g} samples/s, not the frame's {sample_rate:.9g}: set "
            f"its master_clock_rate, or multiply the spacing by {given_rate / sample_rate:.9g}"
        )
    if abs(given_frequency - frequency) > _TUNING_TOLERANCE_HZ:
        raise ValueError(
            f"the radio cannot tune to {frequency:g} Hz; its nearest is {given_frequency:g} Hz"
        )


def exit_unless_tuned(usrp: Any, sample_rate: float, frequency: float) -> None:
    """require_tuning() for a flowgraph's main(): one line and exit status 2."""
    try:
        require_tuning(usrp, sample_rate, frequency)
    except ValueError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


def _open(
    make: Callable[[Any], Any],
    address: str,
    sample_rate: float,
    frequency: float | None,
    gain: float,
    antenna: str | None,
) -> Any:
    """Make a UHD block and tune it."""
    frequency = _require_frequency(frequency)
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    from gnuradio import uhd  # slow to load, and absent from some builds of GNU Radio

    try:
        usrp = make(uhd)
        gains = usrp.get_gain_range(0)
        if not gains.start() <= gain <= gains.stop():
            raise ValueError(
                f"the radio's gain must be from {gains.start():g} to {gains.stop():g} dB, "
                f"not {gain:g}"
            )
        if antenna is not None:
            if antenna not in (antennas := usrp.get_antennas(0)):
                raise ValueError(f"the radio's antennas are {', '.join(antennas)}, not {antenna!r}")
            usrp.set_antenna(antenna, 0)
        usrp.set_gain(gain, 0)
        usrp.set_samp_rate(sample_rate)
        usrp.set_center_freq(frequency, 0)
    except RuntimeError as error:
        cause = " ".join(str(error).split())
        raise ValueError(f"cannot open the radio {address!r}: {cause}") from error
    require_tuning(usrp, sample_rate, frequency)
    return usrp


class RadioSink(gr.hier_block2):
    """Transmits bursts that carry a packet_len tag. `monitor.counts()` has the faults."""

    def __init__(
        self,
        address: str,
        sample_rate: float,
        frequency: float | None,
        gain: float = DEFAULT_TRANSMIT_GAIN,
        antenna: str | None = None,
    ) -> None:
        stream = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        super().__init__("radio_sink", stream, gr.io_signature(0, 0, 0))

        def make(uhd: Any) -> Any:
            return uhd.usrp_sink(address, uhd.stream_args("fc32"), "packet_len")

        self.usrp = _open(make, address, sample_rate, frequency, gain, antenna)
        self.monitor = radio_monitor()
        self.connect(self, self.usrp)
        self.connect(self, self.monitor)
        self.msg_connect(self.usrp, "async_msgs", self.monitor, "async_msgs")

    def drain(self) -> None:
        """After the flowgraph ends, wait for the samples that the radio still holds."""
        time.sleep(_DRAIN_SECONDS)


class RadioSource(gr.hier_block2):
    """Receives until the flowgraph is stopped. `monitor.counts()` has the faults."""

    def __init__(
        self,
        address: str,
        sample_rate: float,
        frequency: float | None,
        gain: float = DEFAULT_RECEIVE_GAIN,
        antenna: str | None = None,
    ) -> None:
        stream = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        super().__init__("radio_source", gr.io_signature(0, 0, 0), stream)

        def make(uhd: Any) -> Any:
            return uhd.usrp_source(address, uhd.stream_args("fc32"))

        self.usrp = _open(make, address, sample_rate, frequency, gain, antenna)
        self.monitor = radio_monitor()
        self.connect(self.usrp, self)
        self.connect(self.usrp, self.monitor)
