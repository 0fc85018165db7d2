# SPDX-License-Identifier: GPL-3.0-or-later
"""Power and bits for the constellations that are really sent: mercury water-filling."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray

from .thresholds import SNR_DB, capacity_per_bit

ORDERS = np.arange(0, 10, 2)
# What the code needs of each coded bit beyond its rate: the mean of thresholds.py from 1/2 to 5/6.
_CODE_GAP = 0.04
_WATER_LEVELS = 2.0 ** np.arange(-4, 4, 1 / 16)
# A weak mode gets at most so many times the mean power. More makes peaks that must be clipped.
_MOST_BOOST = 3


@cache
def information_table() -> NDArray[np.float64]:
    """The bits that each of ORDERS carries at each of SNR_DB."""
    return np.array([bits * capacity_per_bit(bits) if bits else 0 * SNR_DB for bits in ORDERS])


def information(bits: NDArray, snr_db: NDArray) -> NDArray[np.float64]:
    """That of symbols with these bits, at SNRs that broadcast against them."""
    place = (snr_db - SNR_DB[0]) / (SNR_DB[1] - SNR_DB[0])
    place = np.minimum(np.maximum(place, 0), SNR_DB.size - 1.001)
    table, below = information_table().ravel(), place.astype(int)
    index = bits // 2 * SNR_DB.size + below
    lower = table.take(index)
    return np.asarray(lower + (place - below) * (table.take(index + 1) - lower))


@cache
def _worthwhile() -> tuple[NDArray, NDArray, NDArray]:
    """The corners of the concave hull of payload against SNR: their SNRs and their bits, and the
    SNR that one more bit costs between each and the next."""
    net = information_table() - _CODE_GAP * ORDERS[:, None]
    snr, payload = np.r_[0, 10 ** (SNR_DB / 10)], np.r_[0, net.max(axis=0)]
    corners, costs = [0], []
    while (last := corners[-1]) < snr.size - 1:
        slopes = (payload[last + 1 :] - payload[last]) / (snr[last + 1 :] - snr[last])
        if slopes.max() <= 0:
            break
        corners.append(last + 1 + int(slopes.argmax()))
        costs.append(1 / slopes.max())
    return snr[corners], np.r_[0, ORDERS[net.argmax(axis=0)]][corners], np.array(costs)


def mercury_fill(snr: NDArray) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The bits and the powers, of mean 1, that carry the most on modes with these SNRs.

    Each mode takes power until a further bit would cost more than a level that all share. Unlike
    water-filling, this knows that a constellation saturates.
    """
    targets, bits, costs = _worthwhile()
    # The search starts at the level at which the best mode just gets its first bits, or at 1.
    levels = _WATER_LEVELS * max(8 * costs[0] / snr.max(), 1)
    corners = np.searchsorted(costs, levels[:, None] * snr)
    affordable = np.searchsorted(targets, _MOST_BOOST * snr, "right") - 1
    corners = np.where(snr < snr.mean(), np.minimum(corners, affordable), corners)
    powers = targets[corners] / snr
    spent = powers.mean(axis=1)
    chosen = min(int(np.searchsorted(spent, 1)), levels.size - 1)
    if not spent[chosen]:
        return np.full(snr.size, 2), np.ones(snr.size)
    # What saturated modes leave over is shared evenly.
    loaded = corners[chosen] > 0
    filled = powers[chosen] + loaded * max(1 - spent[chosen], 0) / loaded.mean()
    return bits[corners[chosen]], filled / filled.mean()
