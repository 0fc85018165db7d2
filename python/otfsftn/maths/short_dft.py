# SPDX-License-Identifier: GPL-3.0-or-later
"""The information rate of `none` and `fast`, which need no eigenvectors, with an LMMSE receiver."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import NDArray

from .._kernels import air_format, flattening_taps
from .allocation import noise_variance, water_fill
from .frame import FrameConfig
from .model import channel_model, check_exact_size
from .paths import Paths

FIXED_BASIS_PRECODERS = ("fast", "none")

_EVA_DELAY_SECONDS = 2.6e-6
_LEAST_GUARD = 6
# More noise than rounding error, so that a mode without gain leaves the system solvable.
_LEAST_NOISE = 1e-12


def default_guard(frame: FrameConfig) -> int:
    """The symbols of delay that the modem expects unless told otherwise: enough for EVA."""
    covering = max(math.ceil(_EVA_DELAY_SECONDS * frame.symbol_rate) + 1, _LEAST_GUARD)
    return int(min(covering, air_format.max_guard))


def _flattening(frame: FrameConfig) -> scipy.sparse.csr_matrix:
    """The filter that flattens the pulse's spectrum, wrapped around the frame."""
    n, taps = frame.symbols, flattening_taps(frame.pulse_taps(), frame.sps).astype(float)
    rows, lags = np.meshgrid(np.arange(n), np.arange(taps.size) - taps.size // 2)
    entries = (np.repeat(taps, n), (rows.ravel(), (rows - lags).ravel() % n))
    return scipy.sparse.csr_matrix(entries, (n, n))


def _transform(frame: FrameConfig, precoder: str) -> scipy.sparse.spmatrix:
    def inverse_dft(size: int) -> NDArray[np.complex128]:
        return np.asarray(scipy.linalg.dft(size, "sqrtn").conj())

    if precoder == "none":
        return scipy.sparse.kron(inverse_dft(frame.N), scipy.sparse.identity(frame.M))
    cell = air_format.cell_size(default_guard(frame))
    whole, rest = divmod(frame.symbols, cell)
    return scipy.sparse.block_diag([inverse_dft(cell)] * whole + [inverse_dft(rest)] * (rest > 0))


def lmmse_rate(
    frame: FrameConfig, paths: Paths, precoder: str, model: str
) -> Callable[[float], float]:
    """The rate in bit/s/Hz as a function of the SNR in dB: Σ log2(1 + SINR) over the symbols."""
    check_exact_size(frame.symbols)
    if frame.overpacked:
        raise ValueError(f"{precoder} drops no modes, so it needs an alpha of 1/(1+beta) or more")
    system = channel_model(frame, paths, model)
    basis = (_flattening(frame) @ _transform(frame, precoder)).toarray()
    costs = np.einsum("ij,ij->j", basis.conj(), system.pulse.energy @ basis).real
    whitener = scipy.linalg.cholesky(system.G, lower=True)
    through = scipy.linalg.solve_triangular(whitener, system.channel @ basis, lower=True)
    gram = through.conj().T @ through

    def sinr(powers: NDArray, noise: float) -> NDArray[np.float64]:
        precision = np.sqrt(np.outer(powers, powers)) * gram / noise + np.eye(costs.size)
        inverse_factor, _ = scipy.linalg.lapack.ztrtri(scipy.linalg.cholesky(precision))
        return np.asarray(np.maximum(1 / (np.abs(inverse_factor) ** 2).sum(axis=1) - 1, 0))

    def rate(snr_db: float) -> float:
        noise = max(noise_variance(snr_db), _LEAST_NOISE * gram.diagonal().real.max())
        achieved = sinr(np.full(costs.size, 1 / costs.mean()), noise)
        if precoder == "fast" and achieved.any():
            # A cell's gain is the SINR that it has at even power, which counts its neighbours too.
            achieved = sinr(water_fill(achieved * costs.mean(), costs, 0), noise)
        return float(np.log2(1 + achieved).sum() / frame.time_bandwidth)

    return rate
