# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts a recording's clipped samples, before tuning or resampling rounds them off."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from .recording.format import SampleFormat

_MARGIN = 1e-3  # of full scale
_SMALLEST_CONVERTER = 128  # the full scale of 8 bits, in steps
# Its upper rail lies one step below full scale, and a driver may move both by part of a step.
_RAIL = 1 - 1.001 / _SMALLEST_CONVERTER
# Clipping at k times the RMS puts about 128/k² times as many samples on the rail as in the step
# below it. A tone that just reaches the rail puts 2.4 times as many there.
_PILE_UP = 3
_FEWEST_PILED = 4
# Noise, clipped or not, has fewer values in the outer half of the range than in the inner, and a
# tone at most twice as many. With the sign bit misread, any RMS below 0.4 has over this many times.
_OUTSIDE_IN = 3
# Of the values, every so many are enough to tell that. It is odd, to take I and Q in turn.
_THINNING = 7


class ClipCounter:
    """Full scale need not be 1: floats may hold a converter's integers unscaled, and 16 bits a
    converter's 12. It is taken as the smallest power of two that no sample passes.
    """

    def __init__(self, sample_format: SampleFormat | None = None) -> None:
        self._format = sample_format if sample_format and sample_format.twin else None
        self._scale, self._smallest = 0.0, math.inf
        self._at_rail = self._below_rail = 0
        self._inner = self._outer = self._values = 0

    @property
    def clipped(self) -> int:
        """The samples so far whose I or Q is at full scale."""
        if self.true_format:
            return 0
        if self._scale == 1 and self._smallest < 1:
            return self._at_rail
        is_converter = self._scale >= _SMALLEST_CONVERTER * min(self._smallest, 1)
        is_piled = self._at_rail >= max(_PILE_UP * self._below_rail, _FEWEST_PILED)
        return self._at_rail if is_converter and is_piled else 0

    @property
    def full_scale(self) -> float:
        """The least that the recorder's can be, which is 1 unless floats are unscaled."""
        return max(self._scale, _SMALLEST_CONVERTER if 1 <= self._smallest < math.inf else 1)

    @property
    def true_format(self) -> SampleFormat | None:
        """The other type, if signed integers were evidently read as unsigned, or the reverse."""
        is_inside_out = not self._inner or self._outer > _OUTSIDE_IN * (self._inner + 10)
        return self._format.twin if self._format and self._values > 100 and is_inside_out else None

    def watch(self, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """Counts in these samples, and returns them."""
        sizes = np.abs(samples.view(np.float32))
        if not math.isfinite(peak := float(sizes.max(initial=0))):
            sizes[~np.isfinite(sizes)] = 0
            peak = float(sizes.max())
        if self._format:
            some = sizes[::_THINNING]
            self._values += some.size
            self._inner += int(np.count_nonzero(some < 0.5))
            self._outer += int(np.count_nonzero((some >= 0.5) & (some < _RAIL)))
        if peak > self._scale * (1 + _MARGIN):
            self._at_rail = self._below_rail = 0
            self._scale = 2.0 ** math.ceil(math.log2(peak / (1 + _MARGIN)))
        if self._smallest * _SMALLEST_CONVERTER >= min(self._scale, _SMALLEST_CONVERTER):
            self._smallest = min(self._smallest, float(sizes[sizes > 0].min(initial=math.inf)))
        if peak and peak >= (near := (2 * _RAIL - 1) * self._scale):
            at_rail = _count(sizes >= _RAIL * self._scale)
            self._at_rail += at_rail
            self._below_rail += _count(sizes >= near) - at_rail
        return samples


def _count(parts: NDArray[np.bool_]) -> int:
    """The samples of which I or Q is true."""
    return int(np.count_nonzero(parts.view(np.uint16)))
