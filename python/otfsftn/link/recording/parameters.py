# SPDX-License-Identifier: GPL-3.0-or-later
"""The air format that a recording stores."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from ..._kernels import latest_air_version
from ...maths.frame import FrameConfig
from ...modem import AirFormat

NAMES = (*(field.name for field in dataclasses.fields(FrameConfig)), "slot", "guard")


def parameters(air: AirFormat) -> dict[str, Any]:
    """What a recording must store for stored_air() to find the format again."""
    pilots = {"slot": air.slot, "guard": air.guard}
    return {"air_version": air.version, **dataclasses.asdict(air.frame), **pilots}


def stored_air(
    stored: Mapping[str, Any] | None,
    given: Mapping[str, Any],
    version: int = latest_air_version,
    max_doppler: float | None = None,
) -> AirFormat:
    """From those of NAMES that are given and not None, and for the rest from what is stored."""
    stored = stored or {}
    if stored.get("air_version", 1) not in range(1, latest_air_version + 1):
        raise ValueError(
            f"the recording is of air format {stored['air_version']!r}, and this program knows "
            f"up to {latest_air_version}"
        )
    values = {name: stored[name] for name in NAMES if name in stored}
    for name, value in values.items():
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise ValueError(f"the recording's {name} must be a number, not {value!r}")
    values |= {name: given[name] for name in NAMES if given.get(name) is not None}
    slot, guard = values.pop("slot", 0), values.pop("guard", 0)
    return AirFormat(FrameConfig(**values), slot, guard, version, max_doppler)
