# SPDX-License-Identifier: GPL-3.0-or-later
"""Moves a signal that was recorded off centre to 0 Hz."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from .resampler import Samples

# (sample index, Hz): the recording's centre from that sample on, in rising order.
Centres = tuple[tuple[int, float], ...]

_STEP = 1 << 16


@lru_cache(maxsize=4)
def _carrier(turns: float) -> Samples:
    return np.exp(2j * np.pi * turns * np.arange(_STEP)).astype(np.complex64)


def _mixed(chunks: Iterable[Samples], changes: list[tuple[int, float]]) -> Iterator[Samples]:
    """changes has the turns per sample from each index on, the last one first."""
    position, phase, turns = 0, 0.0, changes.pop()[1]
    for chunk in chunks:
        while chunk.size:
            while changes and changes[-1][0] <= position:
                turns = changes.pop()[1]
            count = min(chunk.size, _STEP, changes[-1][0] - position if changes else _STEP)
            # While the recorder was tuned elsewhere, mixing would bring in some other signal.
            gain = np.complex64(np.exp(2j * np.pi * phase) * (abs(turns) < 0.5))
            with np.errstate(invalid="ignore", over="ignore"):
                mixed = chunk[:count] * _carrier(turns)[:count] * gain
            yield mixed
            chunk, position, phase = chunk[count:], position + count, (phase + turns * count) % 1


def tune(
    chunks: Iterator[Samples], centres: Centres, frequency: float, rate: float
) -> Iterator[Samples]:
    """The stream as a receiver tuned to frequency would have recorded it, but unfiltered."""
    changes = [(index, (centre - frequency) / rate) for index, centre in reversed(centres)]
    nearest = min((turns for _, turns in changes), key=abs)
    if not abs(nearest) < 0.5:
        low, high = (frequency + (nearest + edge) * rate for edge in (-0.5, 0.5))
        raise ValueError(
            f"the recording covers {low / 1e6:.9g} to {high / 1e6:.9g} MHz, "
            f"and --frequency is {frequency / 1e6:.9g} MHz"
        )
    return _mixed(chunks, changes) if any(turns for _, turns in changes) else chunks
