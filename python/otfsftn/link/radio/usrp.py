# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens and tunes a radio through gr-uhd."""

from __future__ import annotations

import math
import os
import sys
from typing import Any

from .settings import RATE_TOLERANCE, Settings, require_listed


def require_tuning(usrp: Any, sample_rate: float, frequency: float) -> None:
    """Refuse a UHD block that is not tuned as asked, and warn of a rate that filters badly."""
    settings = Settings(sample_rate, frequency or math.nan)
    _require_rate(usrp, settings)
    settings.require_frequency(usrp.get_center_freq(0))


def exit_unless_tuned(usrp: Any, sample_rate: float, frequency: float) -> None:
    """require_tuning() for a flowgraph's main(): one line and exit status 2."""
    try:
        require_tuning(usrp, sample_rate, frequency)
    except ValueError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


def _require_rate(usrp: Any, settings: Settings) -> None:
    rate, clock = usrp.get_samp_rate(), usrp.get_clock_rate(0)
    divisor = round(clock / rate)
    divided = divisor > 2 and math.isclose(divisor * rate, clock, rel_tol=RATE_TOLERANCE)
    # A multiple of 4 turns on two half-band filters, and an N210 takes no other above 256.
    advised = clock / (4 * round(divisor / 4 + 0.01)) if divided else rate
    other_way = ", or set master_clock_rate if the radio has a choice (an N200 or N210 has none)"
    settings.require_rate(rate, advised, other_way)
    if divided and divisor % 2:
        print(
            f"warning: the radio divides its {clock / 1e6:.9g} MHz clock by {divisor}. An odd "
            "divisor turns its half-band filters off, so the band's edges droop and neighbours "
            f"alias in: multiply the spacing by {advised / rate:.9g} at both ends",
            file=sys.stderr,
        )


def _set_references(usrp: Any, settings: Settings, zero_time: Any) -> None:
    if name := settings.clock_source:
        usrp.set_clock_source(require_listed("clock sources", name, usrp.get_clock_sources(0)), 0)
        if "ref_locked" in usrp.get_mboard_sensor_names(0):
            settings.await_lock(lambda: usrp.get_mboard_sensor("ref_locked", 0).to_bool())
    if name := settings.time_source:
        usrp.set_time_source(require_listed("time sources", name, usrp.get_time_sources(0)), 0)
        if name not in ("internal", "none"):
            usrp.set_time_unknown_pps(zero_time)  # raises if no pulse comes


def open_usrp(address: str, settings: Settings, transmit: bool) -> Any:
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    from gnuradio import uhd  # slow to load, and absent from some builds of GNU Radio

    stream = uhd.stream_args("fc32")
    usrp = (
        uhd.usrp_sink(address, stream, "packet_len")
        if transmit
        else uhd.usrp_source(address, stream)
    )
    gains = usrp.get_gain_range(0)
    gain = settings.require_gain(gains.start(), gains.stop())
    if settings.antenna is not None:
        usrp.set_antenna(require_listed("antennas", settings.antenna, usrp.get_antennas(0)), 0)
    # The rate can change the master clock, which restarts the radio's time.
    usrp.set_samp_rate(settings.sample_rate)
    _require_rate(usrp, settings)
    _set_references(usrp, settings, uhd.time_spec(0.0))
    # Without an offset of ours, a daughterboard may choose its own.
    offset = [settings.lo_offset] if settings.lo_offset else []
    result = usrp.set_center_freq(uhd.tune_request(settings.frequency, *offset), 0)
    settings.require_frequency(usrp.get_center_freq(0), result.actual_rf_freq)
    usrp.set_gain(gain, 0)
    return usrp
