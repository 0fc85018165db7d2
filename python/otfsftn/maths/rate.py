# SPDX-License-Identifier: GPL-3.0-or-later
"""The information rate of a channel under any precoder."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .allocation import noise_variance
from .frame import FrameConfig
from .modes import design
from .paths import Paths
from .short_dft import FIXED_BASIS_PRECODERS, lmmse_rate

# The SNRs, in dB, between which an Eb/N0 is sought. At the first, Eb/N0 has reached its limit.
_SOUGHT_DB = (-70.0, 100.0)


def information_rate(
    frame: FrameConfig, paths: Paths, precoder: str, snr_db: ArrayLike, model: str = "waveform"
) -> NDArray[np.float64]:
    """The paper's R, eq. (27), for one SNR or each of several, from a single design.

    Args:
        frame: The frame.
        paths: The channel.
        precoder: One of `PRECODERS`; or "fast" or "none", whose receiver is LMMSE.
        snr_db: σx²/σ0² in dB, of any shape.
        model: One of `MODELS`.

    Returns:
        R in bit/s/Hz, in the shape of snr_db.
    """
    snrs = _checked(snr_db)
    rate = _rate_over_snr(frame, paths, precoder, model)
    return np.reshape([rate(float(snr)) for snr in snrs.flat], snrs.shape)[()]


def rate_at_ebn0(
    frame: FrameConfig, paths: Paths, precoder: str, ebn0_db: ArrayLike, model: str = "waveform"
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The information rate when each bit has the energy Eb: it solves SNR = R (1+β) α Eb/N0.

    The arguments are those of `information_rate`, with Eb/N0 in dB in place of the SNR.

    Returns:
        R in bit/s/Hz and the SNR in dB, both in the shape of ebn0_db. They are 0 and -inf where
        Eb/N0 is below the least at which this channel carries anything.
    """
    from scipy.optimize import brentq

    wanted = _checked(ebn0_db)
    rate = _rate_over_snr(frame, paths, precoder, model)
    level_db = 20 * math.log10(np.linalg.norm(paths.gains))
    lowest, highest = (snr_db - level_db for snr_db in _SOUGHT_DB)

    def excess_db(snr_db: float, ebn0_db: float) -> float:
        bits = rate(snr_db) * frame.time_bandwidth / frame.symbols
        return snr_db - 10 * math.log10(max(bits, 1e-300)) - ebn0_db

    def solve(ebn0_db: float) -> tuple[float, float]:
        if excess_db(lowest, ebn0_db) >= 0:
            return 0, -math.inf
        if excess_db(highest, ebn0_db) < 0:
            raise ValueError(f"an Eb/N0 of {ebn0_db:g} dB takes an SNR above {highest:.0f} dB")
        snr_db = brentq(excess_db, lowest, highest, (ebn0_db,), xtol=1e-7)
        return rate(snr_db), snr_db

    rates, snrs = np.reshape([solve(float(value)) for value in wanted.flat], (-1, 2)).T
    return rates.reshape(wanted.shape)[()], snrs.reshape(wanted.shape)[()]


def _checked(decibels: ArrayLike) -> NDArray[np.float64]:
    values = np.asarray(decibels, float)
    for value in values.flat:
        noise_variance(value)
    return values


def _rate_over_snr(
    frame: FrameConfig, paths: Paths, precoder: str, model: str
) -> Callable[[float], float]:
    if precoder in FIXED_BASIS_PRECODERS:
        return lmmse_rate(frame, paths, precoder, model)
    return design(frame, paths, precoder, model).information_rate
