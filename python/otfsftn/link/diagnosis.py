# SPDX-License-Identifier: GPL-3.0-or-later
"""Why a receiver delivered nothing, as far as its counts can tell."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from ..modem import AirFormat
from .clipping import ClipCounter
from .recording import Recording

_SILENT_DBFS = -120
_CLIPPED_SHARE = 1e-3
# Bursts are sent at -11.5 or -15 dBFS. Well below that more gain has room, and above it has none.
_WEAK_DBFS, _STRONG_DBFS = -20, -10
# In cycles per symbol, for each air format: half the rate of the preamble's periods, and in
# format 2 two more steps of that rate.
_CARRIER_REACH = 0.5 / 32, 2.5 / 16


def assumptions(recording: Recording, air: AirFormat, frequency: float | None) -> list[str]:
    """What was taken for true of a recording, each with the flag for it if none was given."""
    rate, centre = recording.sample_rate, recording.frequency
    assumed = [
        f"the samples were recorded at {rate:.9g} S/s"
        if rate
        else f"the samples are at {air.frame.sample_rate:.9g} S/s (or pass --sample-rate)"
    ]
    if centre is None:
        flags = "--centre and --frequency" if frequency is None else "--centre"
        return [*assumed, f"the signal is in the middle of the recording (or pass {flags})"]
    if frequency is None:
        return [*assumed, f"the signal is at {centre / 1e6:.9g} MHz (or pass --frequency)"]
    return [*assumed, f"the signal is at {frequency / 1e6:.9g} MHz"]


def level_fault(seen: dict[str, Any], clipping: ClipCounter | None = None) -> str | None:
    """What is wrong with the samples themselves, whether or not frames arrive."""
    if clipping and (true := clipping.true_format):
        kind = "signed" if true.component.kind == "i" else "unsigned"
        return (
            f"the samples look {kind}, and were read as {true.twin}: pass --format {true}, "
            "or correct the type that the recording states"
        )
    if seen["full_scale_samples"] > _CLIPPED_SHARE * seen["samples"]:
        return "the input is clipped: lower the gain or add attenuation"
    return None


def _advice(
    air: AirFormat, seen: dict[str, Any], assumed: Sequence[str], clipping: ClipCounter | None
) -> str:
    frame = air.frame
    first, second = (round(reach * frame.symbol_rate / 1e3) for reach in _CARRIER_REACH)
    tuned = f"the carrier is within {second} kHz ({first} kHz in air format 1)"
    level = seen["level_dbfs"] - 20 * math.log10(clipping.full_scale if clipping else 1)
    if not seen["samples"]:
        return "no samples came: check that the radio or the recorder runs, or record for longer"
    if seen["samples"] < air.burst_samples and not (seen["bursts"] or seen["other_versions"]):
        return f"one burst alone takes {air.burst_samples} samples: record for longer"
    if seen["invalid_samples"] > _CLIPPED_SHARE * seen["samples"]:
        return "so many samples are not numbers that the sample type may be wrong: check --format"
    if not level > _SILENT_DBFS:
        return "the input is silent: check the cable, the antenna port and the gain"
    if seen["other_versions"]:
        return "the bursts are of another version of the air format: update this end"
    if seen["unknown_plans"]:
        return (
            "the bursts name plans that this receiver did not ask for: check -M and -N, and send "
            "open loop to make a recording"
        )
    if fault := level_fault(seen, clipping):
        return fault
    if seen["bad_payloads"] and not seen["pdus"]:
        gain = "raise the gain" if level < _STRONG_DBFS else "try less gain at the receiver"
        return (
            f"headers arrive, at an SNR of {seen['snr_db']:.1f} dB, but no payload does: check -M "
            f"and -N, {gain}, or use a lower modulation or code rate"
        )
    if seen["pdus"] or seen["frames_ok"]:
        return "frames arrive, but they hold no file: they were not sent by otfsftn tx FILE"
    doubts = "".join(f"that {assumption}, " for assumption in assumed)
    if seen["detections"]:
        stronger = "raise the gain" if level < _WEAK_DBFS else "check the signal's level"
        return (
            "there are preambles, but no header decodes: check that -M, -N, --slot and --guard "
            f"are the transmitter's, {doubts}and that {tuned}, and {stronger}"
        )
    doubts += f"that the frame flags are the transmitter's, and that {tuned}"
    if level < _WEAK_DBFS:
        return (
            "the input is weak, and may be noise alone: raise the gain at the transmitter and at "
            "the receiver, and check the attenuator, the cable and the antenna port. If the level "
            f"does rise while tx sends, check {doubts}"
        )
    return f"check {doubts}"


def diagnose(
    air: AirFormat,
    seen: dict[str, Any],
    assumed: Sequence[str] = (),
    clipping: ClipCounter | None = None,
) -> str:
    """Two lines: what the receiver saw, and what to check."""
    dbfs = seen["level_dbfs"]
    level = f"at {dbfs:.1f} dBFS" if math.isfinite(dbfs) else "of silence"
    return (
        f"saw {seen['samples']} samples {level}, {seen['full_scale_samples']} clipped and "
        f"{seen['invalid_samples']} invalid; {seen['detections']} detections, "
        f"{seen['bad_headers']} failed headers, {seen['bad_payloads']} failed payloads\n"
        + _advice(air, seen, assumed, clipping)
    )
