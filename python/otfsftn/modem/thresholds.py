# SPDX-License-Identifier: GPL-3.0-or-later
"""The SINR that each modulation and code rate needs."""

from __future__ import annotations

from fractions import Fraction
from functools import cache

import numpy as np
from numpy.typing import NDArray

SNR_DB = np.arange(-20.0, 36.0, 0.5)
# How far the code and the max-log demapper stay from the bit-interleaved capacity, at half the
# frames lost: a fit to frames of 1536 symbols. The gap grows with the share of parity bits.
_GAP_DB, _GAP_DB_PER_BIT, _PARITY_GAP_DB = 0.25, 0.025, 0.15


@cache
def capacity_per_bit(bits: int) -> NDArray[np.float64]:
    """Of bit-interleaved Gray QAM at each of SNR_DB, by Gauss-Hermite quadrature on one axis."""
    size = 2 ** (bits // 2)
    levels = (2 * np.arange(size) - size + 1) / np.sqrt(2 * (size**2 - 1) / 3)
    labels = (np.arange(size) ^ np.arange(size) >> 1)[:, None] >> np.arange(bits // 2) & 1
    nodes, weights = np.polynomial.hermite.hermgauss(16)
    # Axes: SNR, noise, level sent, level supposed.
    distances = 10 ** (SNR_DB / 20)[:, None, None, None] * (levels[:, None] - levels)
    likelihoods = np.exp(-((distances + nodes[:, None, None]) ** 2))
    agreeing = np.einsum("snij,ijb->snib", likelihoods, labels[:, None] == labels)
    doubt = np.log2(likelihoods.sum(axis=3, keepdims=True) / agreeing).mean(axis=(2, 3))
    return np.asarray(1 - doubt @ weights / np.sqrt(np.pi))


@cache
def threshold_db(bits: int, code_rate: Fraction) -> float:
    limit = np.interp(float(code_rate), capacity_per_bit(bits), SNR_DB)
    parity = _PARITY_GAP_DB * (1 + bits) * (1 - code_rate)
    return float(limit + _GAP_DB + _GAP_DB_PER_BIT * bits + parity)
