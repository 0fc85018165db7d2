# SPDX-License-Identifier: GPL-3.0-or-later
"""Power and bits for parallel modes of gain ξ, where one unit of power costs the energy φ."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

MODULATIONS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
DEFAULT_CODE_RATE = Fraction(3, 4)

_ORDERS = np.array([0, *MODULATIONS.values()])
_SNR_RANGE_DB = 300
# Loading steps whose prices agree to this share count as equal, and go by position. Rounding,
# which differs between hosts, then cannot reorder the many equal modes of a flat channel.
_PRICE_RESOLUTION = 1e-2


def noise_variance(snr_db: float) -> float:
    """σ0² at unit symbol energy. An infinite SNR gives 0."""
    if not (abs(snr_db) <= _SNR_RANGE_DB or snr_db == math.inf):
        raise ValueError(f"the SNR must be within ±{_SNR_RANGE_DB} dB or inf, not {snr_db}")
    return float(10 ** (-snr_db / 10))


def _checked(gains: ArrayLike, costs: ArrayLike) -> tuple[NDArray, NDArray]:
    gains, costs = np.broadcast_arrays(np.asarray(gains, float), np.asarray(costs, float))
    if gains.ndim != 1 or not (np.isfinite(gains + costs) & (gains >= 0)).all():
        raise ValueError("gains and costs must be finite, one for each mode, and no gain negative")
    if not gains.any():
        raise ValueError("the channel passes no signal: every mode has a gain of 0")
    if (costs[gains > 0] <= 0).any():
        raise ValueError("every mode with a gain must have a positive cost")
    return gains, costs


def water_fill(gains: ArrayLike, costs: ArrayLike, snr_db: float) -> NDArray[np.float64]:
    """The powers γ that maximise Σ log(1 + γξ/σ0²) with Σ γφ equal to the number of modes."""
    gains, costs = _checked(gains, costs)
    live = gains > 0
    floors = noise_variance(snr_db) * costs[live] / gains[live]
    floors -= floors.min()  # at a very low SNR the energy would vanish beside them
    rising = np.sort(floors)
    levels = (gains.size + np.cumsum(rising)) / np.arange(1, rising.size + 1)
    powers = np.zeros(gains.size)
    powers[live] = np.maximum(levels.min() - floors, 0) / costs[live]
    return powers


def load_bits(
    gains: ArrayLike,
    costs: ArrayLike,
    coded_bits: int,
    code_rate: Fraction = DEFAULT_CODE_RATE,
    uniform: bool = False,
) -> tuple[NDArray[np.uint8], NDArray[np.float64]]:
    """Bits (0, 2, 4, 6 or 8) and powers that carry coded_bits, made even, with the most margin.

    A mode with b bits needs an SNR of 2^(b·code_rate) - 1, times a gap that all modes share. Two
    bits at a time go where they cost the least energy, and the powers give every mode the same
    margin. If uniform, all loaded modes get one power, and bits go where they need the least.
    """
    gains, costs = _checked(gains, costs)
    live = np.flatnonzero(gains)
    if not 0 < coded_bits <= _ORDERS[-1] * live.size:
        raise ValueError(
            f"{live.size} modes carry from 1 to {_ORDERS[-1] * live.size} bits, not {coded_bits}"
        )
    needed = 2 ** (_ORDERS * float(code_rate)) - 1
    steps = needed[1:, None] if uniform else np.diff(needed)[:, None] * costs[live]
    prices = np.round(np.log(steps / gains[live]) / _PRICE_RESOLUTION)
    taken = np.argsort(prices, axis=None, kind="stable")[: math.ceil(coded_bits / 2)]
    levels = np.bincount(live[taken % live.size], minlength=gains.size)
    powers = np.zeros(gains.size)
    powers[live] = levels[live] > 0 if uniform else needed[levels[live]] / gains[live]
    return _ORDERS[levels].astype(np.uint8), powers * gains.size / (powers @ costs)
