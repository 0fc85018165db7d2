# SPDX-License-Identifier: GPL-3.0-or-later
"""A change of sample rate on a stream of chunks, in constant memory."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]

_MAX_FACTOR = 1000
# Bounds the filter's size. A ratio that needs larger terms is met within 16 ppm.
_MAX_TERM = 1 << 15
# In samples of the lower rate: flat to 0.45 of that rate, and 60 dB down from 0.55.
_HALF_LENGTH = 20
_KAISER_BETA = 6.2
_STEP = 1 << 16


def resampling_ratio(from_rate: float, to_rate: float) -> Fraction:
    """Output samples per input sample."""
    if not 1 / _MAX_FACTOR <= to_rate / from_rate <= _MAX_FACTOR:
        raise ValueError(
            f"cannot resample from {from_rate:g} to {to_rate:g} samples per second: "
            f"the rates differ by more than a factor of {_MAX_FACTOR}"
        )
    if to_rate > from_rate:
        return 1 / Fraction(from_rate / to_rate).limit_denominator(_MAX_TERM)
    return Fraction(to_rate / from_rate).limit_denominator(_MAX_TERM)


def resample(chunks: Iterable[Samples], ratio: Fraction) -> Iterator[Samples]:
    """Yield the stream at ratio times its rate, with no delay."""
    from scipy import signal  # slow to import, and most recordings do not need it

    up, down = ratio.numerator, ratio.denominator
    slower = max(up, down)
    taps = signal.firwin(2 * _HALF_LENGTH * slower + 1, 1 / slower, window=("kaiser", _KAISER_BETA))
    taps = taps.astype(np.float32)
    # Whole multiples of down keep the filter's phase from one piece to the next.
    margin = down * (_HALF_LENGTH * slower // (up * down) + 1)
    step = max(4 * margin, down * (_STEP // slower))

    def convert(piece: Samples, count: int) -> Samples:
        """The output for count inputs that follow the piece's leading margin."""
        pairs = signal.resample_poly(piece.view(np.float32).reshape(-1, 2), up, down, window=taps)
        first = margin * up // down
        kept = pairs[first : first - (-count * up // down)]
        return np.ascontiguousarray(kept, dtype=np.float32).view(np.complex64).ravel()

    pending = np.zeros(margin, np.complex64)
    for chunk in chunks:
        pending = np.concatenate([pending, chunk])
        while pending.size >= step + 2 * margin:
            yield convert(pending[: step + 2 * margin], step)
            pending = pending[step:]
    if pending.size > margin:
        yield convert(pending, pending.size - margin)
