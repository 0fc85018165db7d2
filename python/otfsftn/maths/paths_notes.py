# SPDX-License-Identifier: GPL-3.0-or-later
"""What a paths file may hold besides one channel at unit power, and what to tell its user."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from .paths import Paths
from .table import Batch, Cell

# Names of columns that tell one channel from the next: in time, and by draw or by its two ends.
_NUMBERED = "(_?(id|idx|index|no|number))?"
_TIME_KEY = re.compile(
    r"(t|time|time_?stamp|time_?step)(_([mnu]?s|sec|seconds))?"
    rf"|(time|snap_?shot|frame|step){_NUMBERED}"
)
_LINK_KEY = re.compile(
    r"(draw|trial|run|reali[sz]ation|link|user|ue|bs|tx|rx|transmitter|receiver"
    rf"|([tr]x_)?ant(enna)?){_NUMBERED}"
)
# One draw of a profile is seldom this far from unit power, and any path loss is far more.
_USUAL_POWER_DB = 20
_NAMES_SHOWN = 10


def _value(text: str) -> float | str:
    with suppress(ValueError):
        if math.isfinite(number := float(text.replace(",", "."))):
            return number
    return text


def filled_down(texts: Sequence[str], above: str) -> list[str]:
    """A blank repeats the cell above, as merged cells are saved."""
    return list(accumulate(texts, lambda before, own: own or before, initial=above))[1:]


class _Key:
    """A column that may tell channels apart. It holds all numbers or all names."""

    def __init__(self, name: str) -> None:
        self.name, self._last, self._has_numbers = name, "", False
        self.first: str | None = None
        self.varies = False
        self._word: Cell | None = None  # the first cell that is no number

    def values(self, texts: Sequence[str], lines: Sequence[int]) -> list[float | str]:
        texts = filled_down(texts, self._last)
        self.first, self._last = texts[0] if self.first is None else self.first, texts[-1]
        known = {text: _value(text) for text in set(texts)}
        self._has_numbers |= any(isinstance(value, float) for value in known.values())
        self.varies |= set(known.values()) != {_value(self.first)}
        words = (Cell(n, self.name, x) for n, x in zip(lines, texts, strict=True) if known[x] == x)
        self._word = self._word or next(words, None)
        if self._word and (self._has_numbers or (self._last and not self._word.text)):
            raise ValueError(f"{self._word}, so the path's snapshot or link is unknown")
        return [known[text] for text in texts]


class FirstChannel:
    """Picks a table's first channel by the columns that are not read. In time, its snapshots are
    one channel."""

    def __init__(self, header: Sequence[str], read: Collection[str | None], in_time: bool) -> None:
        self._others = {k: name for k, name in enumerate(header) if name not in read}
        self._keys = {
            k: _Key(name)
            for k, name in self._others.items()
            if _LINK_KEY.fullmatch(name) or (_TIME_KEY.fullmatch(name) and not in_time)
        }
        self._used: set[int] = set()
        self._channels: dict[tuple, None] = {}
        self._kept = self._rows = 0

    def rows(self, batch: Batch) -> NDArray[np.bool_]:
        for k, name in self._others.items():
            texts = batch.columns[k]
            if any(texts) and (name or k or len(set(texts)) < len(texts)):  # but a row's number
                self._used.add(k)
        kept = np.ones(len(batch.lines), bool)
        if self._keys:
            values = (key.values(batch.columns[k], batch.lines) for k, key in self._keys.items())
            channels = list(zip(*values, strict=True))
            self._channels |= dict.fromkeys(channels)
            first = next(iter(self._channels))
            kept[:] = [channel == first for channel in channels]
        self._kept, self._rows = self._kept + int(kept.sum()), self._rows + kept.size
        return kept

    def notes(self) -> list[str]:
        keys = {k: key for k, key in self._keys.items() if key.varies}
        notes = []
        if keys:
            first = " and ".join(f"{key.name} is {key.first!r:.40}" for key in keys.values())
            advice = "save each in a file of its own"
            if all(_TIME_KEY.fullmatch(key.name) for key in keys.values()):
                advice = "link, sweep and dd_channel play all snapshots of a column time_s"
            notes.append(
                f"it holds {len(self._channels)} snapshots or links, and only the first is used, "
                f"where {first} ({self._kept} of {self._rows} rows); {advice}"
            )
        ignored = [self._others[k] for k in sorted(self._used - keys.keys())]
        if unread := [f"{name!r:.40}" if name else "one without a name" for name in ignored]:
            names = ", ".join(unread[:_NAMES_SHOWN]) + ", ..." * (len(unread) > _NAMES_SHOWN)
            notes.append(f"these columns are ignored, and the rows add up to one channel: {names}")
        return notes


def power_note(file: str, paths: Paths) -> str | None:
    """For gains that are so far from unit power that no stated SNR is near the true one."""
    if not (peak := float(np.abs(paths.gains).max())) or math.isinf(peak):
        return None
    return level_note(file, 20 * math.log10(peak * float(np.linalg.norm(paths.gains / peak))))


def level_note(file: str, power_db: float, remedy: str = "the command --unit-power") -> str | None:
    if abs(power_db) < _USUAL_POWER_DB:
        return None
    cause, way = ("a path loss", "lower") if power_db < 0 else ("another scale", "higher")
    return (
        f"paths file {file!r}: the powers add up to {power_db:.1f} dB, as with {cause}, so the "
        f"received SNR is {abs(power_db):.1f} dB {way} than stated; normalise the gains by "
        f"{-power_db:+.1f} dB, or give {remedy}"
    )
