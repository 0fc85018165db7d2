# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens and tunes a radio through gr-soapy."""

from __future__ import annotations

import re
from typing import Any

from .settings import Settings, require_listed


def open_soapy(address: str, settings: Settings, transmit: bool) -> Any:
    # Without it SoapySDR takes the first device of any kind, which may be the sound card.
    if not re.search(r"(^|,)\s*driver\s*=\s*\w", address):
        raise ValueError(f"a SoapySDR address names its driver, as in driver=hackrf: {address!r}")
    from gnuradio import soapy  # absent from some builds of GNU Radio

    tuning = f"OFFSET={settings.lo_offset:f}" if settings.lo_offset else ""
    try:
        radio = (soapy.sink if transmit else soapy.source)(
            address, "fc32", 1, "", "", [tuning], [""]
        )
    except ValueError as error:
        if "OFFSET" not in str(error):
            raise RuntimeError(error) from None
        raise ValueError("the radio has no digital tuner, so it takes no LO offset") from None
    gains = radio.get_gain_range(0)
    gain = settings.require_gain(gains.minimum(), gains.maximum())
    if settings.antenna is not None:
        radio.set_antenna(0, require_listed("antennas", settings.antenna, radio.list_antennas(0)))
    radio.set_sample_rate(0, settings.sample_rate)
    settings.require_rate(rate := radio.get_sample_rate(0), rate)
    if name := settings.clock_source:
        radio.set_clock_source(require_listed("clock sources", name, radio.list_clock_sources()))
        if "ref_locked" in radio.list_sensors():
            settings.await_lock(lambda: str(radio.read_sensor("ref_locked")).lower() == "true")
    if name := settings.time_source:
        radio.set_time_source(require_listed("time sources", name, radio.list_time_sources()))
    radio.set_frequency(0, settings.frequency)
    oscillator = radio.get_frequency(0, radio.list_frequencies(0)[0]) if tuning else None
    settings.require_frequency(radio.get_frequency(0), oscillator)
    # Automatic gain would move within a burst.
    if radio.has_gain_mode(0):
        radio.set_gain_mode(0, False)
    radio.set_gain(0, gain)
    return radio
