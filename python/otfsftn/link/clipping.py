# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts a recording's clipped samples, before tuning or resampling rounds them off."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

_MARGIN = 1e-3  # of full scale
_SMALLEST_CONVERTER = 128  # the full scale of 8 bits


class ClipCounter:
    """Floats often hold a converter's integers unscaled, so full scale need not be 1.

    It is taken as the smallest power of two, from 1 up, that no sample passes.
    """

    def __init__(self) -> None:
        self._count, self._full_scale, self._whole = 0, 1.0, True

    @property
    def clipped(self) -> int:
        """The samples so far whose I or Q is at full scale."""
        return 0 if self._whole and self._full_scale < _SMALLEST_CONVERTER else self._count

    def watch(self, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """Counts in these samples, and returns them."""
        sizes = np.abs(samples.view(np.float32))
        if not math.isfinite(peak := float(sizes.max(initial=0))):
            sizes[~np.isfinite(sizes)] = 0
            peak = float(sizes.max())
        self._whole = self._whole and np.array_equal(sizes, np.rint(sizes))
        if peak > self._full_scale * (1 + _MARGIN):
            self._count, self._full_scale = 0, 2.0 ** math.ceil(math.log2(peak / (1 + _MARGIN)))
        # An integer's upper rail lies one step below full scale.
        step = float(self._whole and self._full_scale >= _SMALLEST_CONVERTER)
        if peak >= (rail := self._full_scale - max(step, _MARGIN * self._full_scale)):
            self._count += int(np.count_nonzero((sizes >= rail).view(np.uint16)))
        return samples
