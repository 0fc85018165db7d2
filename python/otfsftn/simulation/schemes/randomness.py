# SPDX-License-Identifier: GPL-3.0-or-later
"""Random numbers that do not depend on who asks for them, or when."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray


def random_source(seed: int, draw: int, snr_db: float, stream: int = 0) -> np.random.Generator:
    """The generator of one point. It is keyed by the SNR's value, not by its place in a list."""
    key = (draw, stream, int(np.float64(snr_db).view(np.uint64)))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...], variance: float) -> NDArray:
    return np.sqrt(variance / 2) * rng.standard_normal((*shape, 2)).view(complex)[..., 0]
