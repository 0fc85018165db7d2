# SPDX-License-Identifier: GPL-3.0-or-later
"""The two ends' counts, in the units that users read."""

from __future__ import annotations

import math
from typing import Any

from .._kernels import frame_scheduler, input_statistics, receiver_counts
from .format import AirFormat


def _mean_db(total: float, count: int) -> float:
    if not count:
        return math.nan
    return 10 * math.log10(total / count) if total > 0 else -math.inf


def receiver_figures(
    air: AirFormat, seen: input_statistics, counts: receiver_counts
) -> dict[str, Any]:
    return {
        "frames": counts.frames,
        "frames_ok": counts.frames_ok,
        "closed_loop_frames": counts.closed_loop_frames,
        "pdus": counts.pdus,
        "payload_bytes": counts.payload_bytes,
        "evm_db": _mean_db(counts.evm_sum, counts.frames_ok),
        "snr_db": _mean_db(counts.snr_sum, counts.heard),
        "carrier_offset_hz": counts.carrier_offset * air.frame.symbol_rate,
        "samples": seen.samples,
        "level_dbfs": _mean_db(seen.energy, seen.samples),
        "full_scale_samples": seen.full_scale,
        "invalid_samples": seen.invalid,
        "detections": seen.detections,
        "faults": seen.faults(air.frame.symbol_rate),
        "bad_headers": counts.bad_headers,
        "other_versions": counts.other_versions,
        "unknown_plans": counts.unknown_plans,
        "bad_payloads": counts.bad_payloads,
        "bursts": counts.bursts,
        "burst_seconds": counts.burst_symbols / air.frame.symbol_rate,
        "inverted_bursts": counts.inverted_bursts,
        "passes": counts.passes,
        "repaired": counts.repaired,
        "repair_frames": counts.repair_frames,
        "duplicates": counts.duplicates,
        "bursts_for_others": counts.bursts_for_others,
        "control_messages": counts.control_messages,
        "bad_control": counts.bad_control,
    }


def sender_figures(sender: frame_scheduler) -> dict[str, Any]:
    """`lost` are frames that the receiver gave up, and `unconfirmed` those with no word from it."""
    counts = sender.counts()
    figures = {"bursts": sender.bursts, "data_frames": counts.frames}
    if counts.unpredicted_frames:
        figures["unpredicted_frames"] = counts.unpredicted_frames
    if counts.paused_samples:
        figures["paused_samples"] = counts.paused_samples
    if counts.control_messages or counts.dropped_control:
        figures["control"] = {"sent": counts.control_messages, "dropped": counts.dropped_control}
    if not sender.settings.retries:
        return figures
    retransmission = {
        "resent_frames": counts.resent_frames,
        "moved_frames": counts.moved_frames,
        "repair_frames": counts.repair_frames,
        "lost": counts.lost,
        "unconfirmed": counts.frames - counts.settled,
        "acknowledgements": counts.acknowledgements,
        "stale": counts.stale_acknowledgements,
        "corrupt": counts.corrupt_acknowledgements,
    }
    return figures | {"retransmission": retransmission}
