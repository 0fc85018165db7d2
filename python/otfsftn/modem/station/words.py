# SPDX-License-Identifier: GPL-3.0-or-later
"""The words for a station's status, which the command and the view share."""

from __future__ import annotations

import math
from typing import Any

STATES = {
    "up": "up",
    "joining": "joining",
    "silent": "I hear nothing",
    "unheard": "I hear my peer, who does not hear me",
    "other_frame": "another frame",
    "other_address": "another address",
    "other_duplex": "another duplex",
}


def _direction(status: dict[str, Any], way: str) -> str:
    snr_db = status[f"{way}_snr_db"]
    snr = f"{snr_db:.0f}" if math.isfinite(snr_db) else "--"
    return f"{snr} dB {status[f'{way}_bits_per_s'] / 1e6:.2f} Mbit/s"


def figures_of(status: dict[str, Any]) -> tuple[str, str, str]:
    """Each direction's SNR and rate, and the queue."""
    return (
        f"in {_direction(status, 'receive')}",
        f"out {_direction(status, 'send')}",
        f"queue {1e3 * status['queue_seconds']:.0f} ms",
    )


def mishaps_of(status: dict[str, Any]) -> list[str]:
    """The dropped packets and the late bursts, if there were any."""
    packets = status["packets"]
    counts = {
        "dropped": packets["refused"] + packets["late"] + packets["unconfirmed"],
        "late": status["late_bursts"],
    }
    return [f"{name} {count}" for name, count in counts.items() if count]
