# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver's counts, in the units that users read."""

from __future__ import annotations

import math
from typing import Any

from .._kernels import input_statistics, receiver_counts
from .format import AirFormat


def _mean_db(total: float, count: int) -> float:
    if not count:
        return math.nan
    return 10 * math.log10(total / count) if total > 0 else -math.inf


def receiver_figures(
    air: AirFormat, seen: input_statistics, counts: receiver_counts
) -> dict[str, Any]:
    headers = counts.frames_ok + counts.bad_payloads + counts.unknown_plans
    return {
        "frames": counts.frames,
        "frames_ok": counts.frames_ok,
        "closed_loop_frames": counts.closed_loop_frames,
        "pdus": counts.pdus,
        "payload_bytes": counts.payload_bytes,
        "evm_db": _mean_db(counts.evm_sum, counts.frames_ok),
        "snr_db": _mean_db(counts.snr_sum, headers),
        "carrier_offset_hz": counts.carrier_offset * air.frame.symbol_rate,
        "samples": seen.samples,
        "level_dbfs": _mean_db(seen.energy, seen.samples),
        "full_scale_samples": seen.full_scale,
        "invalid_samples": seen.invalid,
        "detections": seen.detections,
        "bad_headers": counts.bad_headers,
        "other_versions": counts.other_versions,
        "unknown_plans": counts.unknown_plans,
        "bad_payloads": counts.bad_payloads,
    }
