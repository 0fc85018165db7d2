# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens and tunes a radio through gr-soapy."""

from __future__ import annotations

import sys
from typing import Any

from .settings import (
    Ranges,
    Settings,
    address_options,
    require_listed,
    wait_for_lock,
    working_rate,
)

# The driver's own 32 buffers of 4096 samples last 17 ms at the default rate, and these 68 ms.
_STREAM_ARGUMENTS = {"bladerf": "buffers=128"}
# gr-soapy's Python reads a sensor from its description, where these drivers always put false.
_UNREADABLE_SENSORS = ("lime", "limesuiteng")


def _ends(ranges: Any) -> Ranges:
    return [(each.minimum(), each.maximum()) for each in ranges]


def _set_rate(radio: Any, settings: Settings) -> None:
    """gr-soapy takes only a listed rate, to the last digit, which a spacing may just miss."""
    rates, wanted = _ends(radio.get_sample_rate_range(0)), settings.sample_rate
    if not rates:
        raise ValueError("the radio lists no sample rates, and gr-soapy sets none but those")
    nearest = min(
        (min(max(wanted, low), high) for low, high in rates), key=lambda r: abs(r - wanted)
    )
    if nearest != wanted:
        settings.require_rate(nearest, working_rate(rates, wanted))
    radio.set_sample_rate(0, nearest)
    settings.require_rate(rate := radio.get_sample_rate(0), rate)


def _reads_true(radio: Any, *sensor: int | str) -> bool:
    return str(radio.read_sensor(*sensor)).lower() == "true"


def open_soapy(address: str, settings: Settings, transmit: bool) -> Any:
    # Without it SoapySDR takes the first device of any kind, which may be the sound card.
    if not (driver := address_options(address).get("driver")):
        raise ValueError(f"a SoapySDR address names its driver, as in driver=hackrf: {address!r}")
    from gnuradio import soapy  # absent from some builds of GNU Radio

    tuning = f"OFFSET={settings.lo_offset:f}" if settings.lo_offset else ""
    try:
        radio = (soapy.sink if transmit else soapy.source)(
            address, "fc32", 1, "", _STREAM_ARGUMENTS.get(driver, ""), [tuning], [""]
        )
    except ValueError as error:
        if "OFFSET" not in str(error):
            raise RuntimeError(error) from None
        raise ValueError("the radio has no digital tuner, so it takes no LO offset") from None
    gains = radio.get_gain_range(0)
    gain = settings.require_gain(gains.minimum(), gains.maximum())
    if settings.antenna is not None:
        radio.set_antenna(0, require_listed("antennas", settings.antenna, radio.list_antennas(0)))
    _set_rate(radio, settings)
    if name := settings.clock_source:
        radio.set_clock_source(require_listed("clock sources", name, radio.list_clock_sources()))
        if "ref_locked" in radio.list_sensors():
            settings.await_lock(lambda: _reads_true(radio, "ref_locked"))
    if name := settings.time_source:
        radio.set_time_source(require_listed("time sources", name, radio.list_time_sources()))
    radio.set_frequency(0, settings.frequency)
    oscillator = radio.get_frequency(0, radio.list_frequencies(0)[0]) if tuning else None
    settings.require_frequency(radio.get_frequency(0), oscillator)
    if bandwidth := settings.bandwidth_from(_ends(radio.get_bandwidth_range(0))):
        radio.set_bandwidth(0, bandwidth)
    has_sensor = "lo_locked" in radio.list_sensors(0) and driver not in _UNREADABLE_SENSORS
    # Only a warning, because other drivers may describe their sensors in that way too.
    if has_sensor and not wait_for_lock(lambda: _reads_true(radio, 0, "lo_locked")):
        print(f"warning: {settings.unlocked_oscillator}", file=sys.stderr)
    # Automatic gain would move within a burst.
    if radio.has_gain_mode(0):
        radio.set_gain_mode(0, False)
    radio.set_gain(0, gain)
    return radio
