# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens and tunes a radio through gr-uhd."""

from __future__ import annotations

import math
import os
import sys
from typing import Any

from .settings import RATE_TOLERANCE, Settings, address_options, require_listed, wait_for_lock

# A B2xx or N2xx would otherwise send the rest of a late burst, which then has no preamble.
_DROP_LATE_BURSTS = "underflow_policy=next_burst"
# A B210 has 16 frames of this size each way, 4 ms at the default rate, unless it is given more.
_FRAME_SAMPLES = 2040
# Longer than a busy computer keeps a thread waiting. What waits to be sent also delays feedback.
_QUEUE_SECONDS = {"num_recv_frames": 0.1, "num_send_frames": 0.05}
# A USRP on the network has 32. Linux allows USB 16 MiB in all, and 512 frames are 4 MiB.
_LEAST_FRAMES, _MOST_FRAMES = 32, 512


def buffered_address(address: str, sample_rate: float) -> str:
    """A UHD address with buffers enough for this rate, where it does not size them itself.

    Both directions are sized, since a sink and a source share the device that either opens first.
    """
    given = address_options(address)
    if "resource" in given:  # PCI Express, whose own buffers are larger
        return address
    frames = {
        key: min(
            max(math.ceil(seconds * sample_rate / _FRAME_SAMPLES), _LEAST_FRAMES), _MOST_FRAMES
        )
        for key, seconds in _QUEUE_SECONDS.items()
    }
    added = [f"{key}={count}" for key, count in frames.items() if key not in given]
    return ",".join(filter(None, [address, *added]))


def queued_samples(address: str, sample_rate: float) -> float:
    """About as many samples as a USRP may yet hold when its flowgraph has ended."""
    frames = address_options(buffered_address(address, sample_rate)).get("num_send_frames", "")
    return _FRAME_SAMPLES * (int(frames) if frames.isdecimal() else _MOST_FRAMES)


def require_tuning(
    usrp: Any, sample_rate: float, frequency: float, spacing: float | None = None
) -> None:
    """Refuse a UHD block that is not tuned as asked, and warn of a rate that filters badly.

    It waits for the oscillator to lock. Given the frame's spacing, the advice names another.
    """
    settings = Settings(sample_rate, frequency or math.nan, spacing=spacing)
    _require_rate(usrp, settings)
    settings.require_frequency(usrp.get_center_freq(0))
    _require_lock(usrp, settings)


def exit_unless_tuned(
    usrp: Any, sample_rate: float, frequency: float, spacing: float | None = None
) -> None:
    """require_tuning() for a flowgraph's main(): one line and exit status 2."""
    try:
        require_tuning(usrp, sample_rate, frequency, spacing)
    except ValueError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


def _require_lock(usrp: Any, settings: Settings) -> None:
    has_sensor = "lo_locked" in usrp.get_sensor_names(0)
    if has_sensor and not wait_for_lock(lambda: usrp.get_sensor("lo_locked", 0).to_bool()):
        raise ValueError(settings.unlocked_oscillator)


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
            f"alias in: {settings.advice_for(advised)}",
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

    address = buffered_address(address, settings.sample_rate)
    takes_bursts = transmit and not settings.continuous
    stream = uhd.stream_args("fc32", args=_DROP_LATE_BURSTS if takes_bursts else "")
    usrp = (
        uhd.usrp_sink(address, stream, "packet_len" if takes_bursts else "")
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
    widths = usrp.get_bandwidth_range(0)
    if bandwidth := settings.bandwidth_from([(widths.start(), widths.stop())]):
        usrp.set_bandwidth(bandwidth, 0)
    _require_lock(usrp, settings)
    usrp.set_gain(gain, 0)
    return usrp
