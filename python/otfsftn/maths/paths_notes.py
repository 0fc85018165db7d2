# SPDX-License-Identifier: GPL-3.0-or-later
"""What a paths file may hold besides one channel at unit power, and what to tell its user."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import accumulate

import numpy as np

from .paths import Paths

# Names of columns that tell one channel from the next: in time, by draw, or by its two ends.
_CHANNEL_KEY = re.compile(
    r"(t|time|time_?stamp|time_?step)(_([mnuµμ]?s|sec|seconds))?"
    r"|(time|snap_?shot|frame|step|draw|trial|run|reali[sz]ation|link|user|ue|bs|tx|rx"
    r"|transmitter|receiver|([tr]x_)?ant(enna)?)(_?(id|idx|index|no|number))?"
)
# One draw of a profile is seldom this far from unit power, and any path loss is far more.
_USUAL_POWER_DB = 20
_NAMES_SHOWN = 10


def _value(text: str) -> float | str:
    with suppress(ValueError):
        if math.isfinite(number := float(text.replace(",", "."))):
            return number
    return text


def _keys(name: str, texts: Sequence[str], lines: Sequence[int]) -> list[float | str]:
    """All numbers or all names. A blank repeats the cell above, as merged cells are saved."""
    filled: Iterable[str] = accumulate(texts, lambda above, own: own or above)
    values = [_value(text) for text in filled]
    has_numbers = any(isinstance(value, float) for value in values)
    for line, value in zip(lines, values, strict=True):
        if any(texts) and isinstance(value, str) and (has_numbers or not value):
            raise ValueError(
                f"line {line}: {name} is {value[:40]!r}, so the path's snapshot or link is unknown"
            )
    return values


def first_channel(
    columns: Sequence[tuple[str, list[str]]], lines: Sequence[int]
) -> tuple[list[int] | slice, list[str]]:
    """From the columns that are no part of a path: the rows of the first channel, and notes."""
    keys, unread = [], []
    for index, (name, texts) in enumerate(columns):
        if _CHANNEL_KEY.fullmatch(name) and len(set(values := _keys(name, texts, lines))) > 1:
            keys.append((name, texts[0], values))
        elif any(texts) and (name or index or len(set(texts)) < len(texts)):  # but a row's number
            unread.append(f"{name!r:.40}" if name else "one without a name")
    rows: list[int] | slice = slice(None)
    notes = []
    if keys:
        channels = list(zip(*(values for *_, values in keys), strict=True))
        rows = [row for row, channel in enumerate(channels) if channel == channels[0]]
        first = " and ".join(f"{name} is {text!r:.40}" for name, text, _ in keys)
        notes.append(
            f"it holds {len(set(channels))} snapshots or links, and only the first is used, where "
            f"{first} ({len(rows)} of {len(channels)} rows); save each in a file of its own"
        )
    if unread:
        names = ", ".join(unread[:_NAMES_SHOWN]) + ", ..." * (len(unread) > _NAMES_SHOWN)
        notes.append(f"these columns are ignored, and the rows add up to one channel: {names}")
    return rows, notes


def power_note(file: str, paths: Paths) -> str | None:
    """For gains that are so far from unit power that no stated SNR is near the true one."""
    if not (peak := float(np.abs(paths.gains).max())) or math.isinf(peak):
        return None
    power_db = 20 * math.log10(peak * float(np.linalg.norm(paths.gains / peak)))
    if abs(power_db) < _USUAL_POWER_DB:
        return None
    cause, way = ("a path loss", "lower") if power_db < 0 else ("another scale", "higher")
    return (
        f"paths file {file!r}: the powers add up to {power_db:.1f} dB, as with {cause}, so the "
        f"received SNR is {abs(power_db):.1f} dB {way} than stated; normalise the gains by "
        f"{-power_db:+.1f} dB, or give the command --unit-power"
    )
