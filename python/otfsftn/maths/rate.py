# SPDX-License-Identifier: GPL-3.0-or-later
"""The information rate of a channel under any precoder."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .allocation import noise_variance
from .frame import FrameConfig
from .modes import design
from .paths import Paths
from .short_dft import FIXED_BASIS_PRECODERS, lmmse_rate


def information_rate(
    frame: FrameConfig, paths: Paths, precoder: str, snr_db: ArrayLike, model: str = "waveform"
) -> NDArray[np.float64]:
    """The paper's R in bit/s/Hz, for one SNR or each of several, from a single design."""
    snrs = np.asarray(snr_db, float)
    for snr in snrs.flat:
        noise_variance(snr)
    if precoder in FIXED_BASIS_PRECODERS:
        rate = lmmse_rate(frame, paths, precoder, model)
    else:
        rate = design(frame, paths, precoder, model).information_rate
    rates = [rate(snr) for snr in snrs.flat]
    return np.reshape(rates, snrs.shape)[()]
