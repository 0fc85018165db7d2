# SPDX-License-Identifier: GPL-3.0-or-later
"""The two routes to a frame's modes: an eigendecomposition, or one FFT for a static channel."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from .banded import Banded
from .eigen import Eigensystem, tie_breaker, without_rounding_error
from .frame import FrameConfig
from .model import channel_model, path_responses, pulse_correlation
from .paths import Paths

# Columns worked on together: few enough to stay in cache, enough for BLAS to be efficient.
_GRAM_PANEL = 64
_COST_PANEL = 384
# Solutions decay along the frame. On this floor they stop before they become slow denormals.
_FLOOR = 1e-60
# A bin in which the pulse has less power than this carries neither signal nor noise.
_EMPTY_BIN = 1e-9


class Basis(Protocol):
    """Modes that the channel keeps apart. Both transforms take one frame a column."""

    frame: FrameConfig
    cyclic: bool
    gains: NDArray[np.float64]
    total_cost: float

    @property
    def costs(self) -> NDArray[np.float64]: ...

    def precode(self, modes: NDArray) -> NDArray: ...

    def equalize(self, received: NDArray) -> NDArray: ...


class EigenBasis:
    """The eigenvectors of BᴴB = Hᴴ G⁻¹ H, or, if generalised, those of BᴴB p = μ E p."""

    cyclic = False

    def __init__(self, frame: FrameConfig, paths: Paths, model: str, generalised: bool) -> None:
        matrices = channel_model(frame, paths, model)
        self.frame = frame
        self._pulse = matrices.pulse
        self._generalised = generalised
        self._adjoint = Banded(matrices.channel.conj().T)
        self._scale = tie_breaker(frame.symbols)[:, None]
        self._system = Eigensystem(self._gram(Banded(matrices.channel)))
        self.gains = self._system.values
        self.total_cost = frame.symbols if generalised else self._pulse.energy.diagonal().sum()

    def _to_symbols(self, columns: NDArray) -> NDArray[np.complex128]:
        scaled = self._scale * columns
        return self._pulse.energy_factor.solve_upper(scaled) if self._generalised else scaled

    def _match(self, received: NDArray) -> NDArray[np.complex128]:
        """Hᴴ G⁻¹, then the adjoint of _to_symbols."""
        matched = self._adjoint @ self._pulse.noise_factor.solve(received)
        if self._generalised:
            matched = self._pulse.energy_factor.solve_lower(matched)
        return self._scale * matched

    def _gram(self, channel: Banded) -> NDArray[np.complex128]:
        n = self.frame.symbols
        gram = np.empty((n, n), complex)
        for start in range(0, n, _GRAM_PANEL):
            units = np.eye(n, min(_GRAM_PANEL, n - start), -start, complex) + _FLOOR
            gram[:, start : start + _GRAM_PANEL] = self._match(channel @ self._to_symbols(units))
        return gram

    @cached_property
    def costs(self) -> NDArray[np.float64]:
        costs = np.ones(self.frame.symbols)
        if self._generalised:
            return costs
        scale = self._scale.astype(np.float32)
        for start in range(0, costs.size, _COST_PANEL):
            chosen = slice(start, start + _COST_PANEL)
            # φ = |Lᵀu|² keeps its relative accuracy where uᴴEu would cancel.
            sent = self._pulse.energy_factor.single_upper @ (scale * self._system.vectors(chosen))
            squares = np.square(sent.view(np.float32)).sum(axis=0, dtype=float)
            costs[chosen] = squares[::2] + squares[1::2]
        return costs

    def precode(self, modes: NDArray) -> NDArray:
        return self._to_symbols(self._system.synthesise(modes))

    def equalize(self, received: NDArray) -> NDArray:
        return self._system.analyse(self._match(received))


def circulant_prefix(frame: FrameConfig, paths: Paths) -> int:
    """A prefix that covers the delays and both tails of the pulse."""
    delay = math.ceil(paths.delays.max() * frame.symbol_rate - 1e-9)
    return max(frame.prefix, delay + 2 * frame.span)


class FourierBasis:
    """The DFT bins, in FFT order, of a static channel.

    After a circulant_prefix() the received samples are periodic over one frame. A matched filter
    that wraps around that period makes both H and G circulant.
    """

    cyclic = True

    def __init__(self, frame: FrameConfig, paths: Paths) -> None:
        self.frame = replace(frame, prefix=circulant_prefix(frame, paths))
        lags, responses = path_responses(frame, paths)
        response = self._spectrum(lags, paths.gains @ responses)
        lags, g = pulse_correlation(frame)
        noise = self._spectrum(lags, g).real
        self._weights = response.conj() / np.where(noise > _EMPTY_BIN, noise, np.inf)
        self.gains = without_rounding_error((self._weights * response).real)
        # With its prefix a bin is a tone, in which this many pairs of symbols are a lag apart.
        pairs = frame.symbols + self.frame.prefix - np.abs(lags)
        self.costs = self._spectrum(lags, g * pairs).real / frame.symbols
        self.total_cost = self.costs.sum()

    def _spectrum(self, lags: NDArray[np.int64], values: NDArray) -> NDArray[np.complex128]:
        wrapped = np.zeros(self.frame.symbols, complex)
        np.add.at(wrapped, lags % wrapped.size, values)
        return scipy.fft.fft(wrapped)

    def precode(self, modes: NDArray) -> NDArray:
        return scipy.fft.ifft(modes, axis=0, norm="ortho")

    def equalize(self, received: NDArray) -> NDArray:
        return self._weights[:, None] * scipy.fft.fft(received, axis=0, norm="ortho")
