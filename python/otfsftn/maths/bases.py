# SPDX-License-Identifier: GPL-3.0-or-later
"""The routes to a frame's modes: an eigendecomposition, or one FFT for a static channel."""

from __future__ import annotations

import math
import struct
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.sparse
from numpy.typing import NDArray

from .._kernels import eigen_basis, fourier_basis, frame_plan, mode_basis
from .banded import Banded, tile_height
from .eigen import Eigensystem, exact_modes, probe, tie_breaker, without_rounding_error
from .frame import FrameConfig
from .model import channel_model, path_responses, pulse_correlation
from .paths import Paths
from .plan import Plan, fingerprint, probe_digest

# Solutions decay along the frame. On this floor they stop before they become slow denormals.
_FLOOR = 1e-60
# A bin in which the pulse has less power than this carries neither signal nor noise.
_EMPTY_BIN = 1e-9
_CHECK_VALUES = 8


class KnownBasis(ABC):
    """Modes that a known channel keeps apart."""

    frame: FrameConfig
    paths: Paths
    model: str
    cyclic: bool
    gains: NDArray[np.float64]
    total_cost: float

    @property
    @abstractmethod
    def costs(self) -> NDArray[np.float64]: ...

    @property
    @abstractmethod
    def kernel(self) -> mode_basis: ...

    def precode(self, plan: Plan, symbols: NDArray) -> NDArray[np.complex64]:
        return np.asarray(self.kernel.precode(symbols * np.sqrt(plan.powers, dtype=np.float32)))

    def check(self, plan: Plan) -> int:
        frame = self.frame
        shape = (frame.M, frame.N, frame.alpha, frame.beta, frame.sps, frame.prefix, frame.span)
        digest = probe_digest(plan.precode(probe(frame.symbols)).astype(complex), _CHECK_VALUES)
        code = struct.pack("<9d", *shape, self.cyclic, plan.code_rate)
        return fingerprint(code, plan.bits, digest.astype("<i4"))

    def compile(self, plan: Plan) -> frame_plan:
        return frame_plan.for_known_channel(plan)


class EigenBasis(KnownBasis):
    """The eigenvectors of BᴴB = Hᴴ G⁻¹ H, or, if generalised, those of BᴴB p = μ E p."""

    cyclic = False

    def __init__(self, frame: FrameConfig, paths: Paths, model: str, generalised: bool) -> None:
        matrices = channel_model(frame, paths, model)
        self.frame, self.paths, self.model = frame, paths, model
        self._pulse = matrices.pulse
        self._generalised = generalised
        self._adjoint = matrices.channel.conj().T
        self._scale = tie_breaker(frame.symbols)[:, None]
        panel = partial(self._gram_panel, Banded(matrices.channel), Banded(self._adjoint))
        self._system = Eigensystem(frame.symbols, panel)
        self.gains = self._system.values
        self.total_cost = frame.symbols if generalised else self._pulse.energy.diagonal().sum()

    def _gram_panel(self, channel: Banded, adjoint: Banded, first: int) -> NDArray[np.complex128]:
        """Columns of Wᴴ Hᴴ G⁻¹ H W down to the diagonal. W is S, or L⁻ᵀ S with E = L Lᵀ."""
        stop = min(first + 2 * tile_height(self._adjoint), self.frame.symbols)
        x = np.diag(self._scale[first:stop, 0])
        if self._generalised:
            x = self._pulse.energy_factor.solve_upper(np.pad(x, ((first, 0), (0, 0))) + _FLOOR)
        x = channel.times(x, first=stop - len(x)) + _FLOOR
        x = adjoint.times(self._pulse.noise_factor.solve(x), height=stop)
        if self._generalised:
            x = self._pulse.energy_factor.solve_lower(x)
        return self._scale[:stop] * x

    @cached_property
    def costs(self) -> NDArray[np.float64]:
        if self._generalised:
            return np.ones(self.frame.symbols)
        vectors = self._system.vectors()
        vectors *= self._scale.astype(np.float32)
        # φ = |Lᵀu|² keeps its relative accuracy where uᴴEu would cancel.
        parts = self._pulse.energy_factor.single_upper.times(vectors).view(np.float32)
        squares = np.square(parts, out=parts).sum(axis=0, dtype=float)
        return squares[::2] + squares[1::2]

    @cached_property
    def kernel(self) -> mode_basis:
        n = self.frame.symbols
        identity = scipy.sparse.identity(n, format="csr")
        return eigen_basis(
            self._system.form,
            self._system.real_vectors,
            probe(n),
            self._scale,
            scipy.sparse.csr_matrix(self._adjoint),
            self._pulse.noise_factor.lower,
            self._pulse.energy_factor.lower if self._generalised else identity,
        )


class _DenseKernel(NamedTuple):
    """What mode_basis does, with one column of each matrix for a mode."""

    transmit: NDArray[np.complex64]
    receive: NDArray[np.complex64]

    def precode(self, symbols: NDArray) -> NDArray[np.complex64]:
        return np.asarray(symbols @ self.transmit.T, np.complex64)

    def equalize(self, received: NDArray) -> NDArray[np.complex64]:
        return np.asarray(received @ self.receive, np.complex64)


class InBandBasis(KnownBasis):
    """The modes of an overpacked frame, whose G and E are singular but for leakage.

    Both ends keep to the strongest frame.dimensions eigenvectors of their matrix. A threshold on
    the eigenvalues would not do: it would let `optimal` send through the sidelobes of a finite
    pulse, outside the band that the rate is divided by. The dropped modes come last, with no gain.
    """

    cyclic = False

    def __init__(self, frame: FrameConfig, paths: Paths, model: str, precoder: str) -> None:
        self.frame, self.paths, self.model = frame, paths, model
        matrices = channel_model(frame, paths, model)
        noise, heard = matrices.pulse.noise_in_band
        energy, sent = matrices.pulse.energy_in_band
        whitener = (heard / np.sqrt(noise)).T
        b = whitener @ (matrices.channel @ sent)
        basis, gains, costs = exact_modes(b.conj().T @ b, np.diag(energy), precoder)
        dropped = (0, frame.symbols - frame.dimensions)
        self.gains, self._costs = np.pad(gains, dropped), np.pad(costs, dropped)
        self.total_cost = costs.sum()
        both = (sent @ basis, whitener.T @ (b @ basis).conj())
        self._kernel = _DenseKernel(*(np.pad(m.astype("c8"), ((0, 0), dropped)) for m in both))

    @property
    def costs(self) -> NDArray[np.float64]:
        return np.asarray(self._costs)

    @property
    def kernel(self) -> mode_basis:
        return self._kernel

    def compile(self, plan: Plan) -> frame_plan:
        raise ValueError(f"the blocks need an alpha of 1/(1+beta) or more, not {self.frame.alpha}")


def circulant_prefix(frame: FrameConfig, paths: Paths) -> int:
    """A prefix that covers the delays and both tails of the pulse."""
    delay = math.ceil(paths.delays.max() * frame.symbol_rate - 1e-9)
    return max(frame.prefix, delay + 2 * frame.span)


class FourierBasis(KnownBasis):
    """The DFT bins, in FFT order, of a static channel.

    After a circulant_prefix() the received samples are periodic over one frame. A matched filter
    that wraps around that period makes both H and G circulant.
    """

    cyclic, model = True, "waveform"

    def __init__(self, frame: FrameConfig, paths: Paths) -> None:
        self.frame = replace(frame, prefix=circulant_prefix(frame, paths))
        self.paths = paths
        lags, responses = path_responses(frame, paths)
        response = self._spectrum(lags, paths.gains @ responses)
        lags, g = pulse_correlation(frame)
        noise = self._spectrum(lags, g).real
        self._weights = response.conj() / np.where(noise > _EMPTY_BIN, noise, np.inf)
        self.gains = without_rounding_error((self._weights * response).real)
        # With its prefix a bin is a tone, in which this many pairs of symbols are a lag apart.
        pairs = frame.symbols + self.frame.prefix - np.abs(lags)
        self._costs = self._spectrum(lags, g * pairs).real / frame.symbols
        self.total_cost = self._costs.sum()

    @property
    def costs(self) -> NDArray[np.float64]:
        return np.asarray(self._costs)

    def _spectrum(self, lags: NDArray[np.int64], values: NDArray) -> NDArray[np.complex128]:
        wrapped = np.zeros(self.frame.symbols, complex)
        np.add.at(wrapped, lags % wrapped.size, values)
        return scipy.fft.fft(wrapped)

    @cached_property
    def kernel(self) -> mode_basis:
        return fourier_basis(self._weights)
