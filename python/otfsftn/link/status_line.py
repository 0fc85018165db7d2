# SPDX-License-Identifier: GPL-3.0-or-later
"""A station's status for people and for programs."""

from __future__ import annotations

import json
import math
import shutil
import sys
from typing import Any

from ..modem.station.words import STATES, figures_of, mishaps_of

_RADIO_FAULTS = {
    "overflows": "the radio overflows: lower --spacing at both ends, or free the processor",
    "underflows": "the radio runs out of samples: raise --lead, or free the processor",
    "sequence_errors": "packets are lost on the way to the radio: check its cable",
    "clipped_samples": "the input is clipped: lower --receive-gain, or add attenuation",
}


def _plain(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def line_of(status: dict[str, Any]) -> str:
    radio, faults = status["radio"], mishaps_of(status)
    faults += [f"{name.split('_')[0]} {radio[name]}" for name in _RADIO_FAULTS if radio.get(name)]
    faults += [name.replace("_", " ") for name in status["faults"] if name.endswith("behind")]
    parts = STATES[status["state"]], *figures_of(status), ", ".join(faults)
    return " | ".join(filter(None, parts))


class StatusPrinter:
    """One line for each status on standard output, which on a terminal replaces the last. Advice
    goes to standard error: that of a state each time it has lasted, and that of a fault once."""

    def __init__(self, as_json: bool) -> None:
        self._as_json, self._is_live = as_json, sys.stdout.isatty() and not as_json
        self._last = self._advised = ""
        self._told: set[str] = set()

    def _advice(self, status: dict[str, Any]) -> list[str]:
        radio = {name: text for name, text in _RADIO_FAULTS.items() if status["radio"].get(name)}
        faults = status["faults"] | status["receiver"]["faults"] | radio
        news = [text for name, text in faults.items() if name not in self._told]
        self._told |= set(faults)
        advice, has_lasted = status["advice"], status["advice"] == self._last
        if has_lasted and advice != self._advised:
            self._advised = advice
            news += filter(None, [advice])
        self._last = advice
        return news

    def show(self, status: dict[str, Any]) -> None:
        if self._is_live:
            print("\r\033[K", end="", flush=True)
        for advice in self._advice(status):
            print(advice, file=sys.stderr)
        if self._as_json:
            print(json.dumps(_plain(status)), flush=True)
        elif self._is_live:
            print(line_of(status)[: shutil.get_terminal_size().columns - 1], end="", flush=True)
        else:
            print(line_of(status), flush=True)

    def close(self) -> None:
        if self._is_live:
            print()
