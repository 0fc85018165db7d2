# SPDX-License-Identifier: GPL-3.0-or-later
"""From a channel to its modes, and from the modes to a rate or a plan."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from .allocation import DEFAULT_CODE_RATE, Loading, NoPlan, noise_variance, water_fill
from .bases import EigenBasis, FourierBasis, InBandBasis, KnownBasis, circulant_prefix
from .eigen import check_precoder, usable_modes
from .frame import FrameConfig
from .model import check_exact_size, check_paths
from .paths import Paths
from .plan import Plan, Recipe

# In a shorter frame the FFT route's longer prefix costs over 0.3 dB, and saves little time.
_MIN_FFT_SYMBOLS = 512


def check_loading(
    frame: FrameConfig, modulation: str | None, target_rate: float | None, code_rate: Fraction
) -> None:
    """Raise ValueError for what no channel could meet, before any time goes into a design.

    The arguments are those of `Modes.plan`.
    """
    Loading.of(frame, modulation, target_rate, code_rate)


@dataclass(frozen=True, eq=False)
class Modes:
    """The parallel channels of one design, for any SNR. Eigenvectors wait until they are needed.

    Attributes:
        precoder: One of `PRECODERS`.
    """

    precoder: str
    _basis: KnownBasis = field(repr=False)

    @property
    def frame(self) -> FrameConfig:
        """The frame to send. The FFT route may have lengthened its prefix."""
        return self._basis.frame

    @property
    def gains(self) -> NDArray[np.float64]:
        """ξ, the eigenvalues of BᴴB, (MN,): descending, or in FFT order on the FFT route."""
        return self._basis.gains

    @property
    def costs(self) -> NDArray[np.float64]:
        """φ = diag(Uᴴ E U), (MN,): the transmit energy of each mode at unit power, eq. (22)."""
        return self._basis.costs

    def with_precoder(self, precoder: str) -> Modes:
        """The same decomposition as 'evd' or as 'evd-uniform', at no cost."""
        check_precoder(precoder)
        if (precoder == "optimal") != (self.precoder == "optimal"):
            raise ValueError(f"{precoder} and {self.precoder} have different modes: design anew")
        return Modes(precoder, self._basis)

    def information_rate(self, snr_db: float) -> float:
        """R = Σ log2(1 + γξ/σ0²) / ((1+β) α MN) in bit/s/Hz, at σx²/σ0² in dB: eq. (27)."""
        variance = noise_variance(snr_db)
        if variance == 0:
            return math.inf
        if self.precoder == "evd-uniform":
            powers = np.full(self.gains.size, self.gains.size / self._basis.total_cost)
        else:
            powers = water_fill(self.gains, self.costs, snr_db)
        snrs = powers * self.gains / variance
        return float(np.log1p(snrs).sum() / math.log(2) / self.frame.time_bandwidth)

    def plan(
        self,
        snr_db: float,
        modulation: str | None = None,
        target_rate: float | None = None,
        code_rate: Fraction = DEFAULT_CODE_RATE,
    ) -> Plan:
        """Gives each mode its power γ and its bits.

        Args:
            snr_db: σx²/σ0², in dB.
            modulation: One of `MODULATIONS`, for each mode that gets power. QPSK unless given.
            target_rate: In place of a modulation, the rate in bit/s/Hz that `load_bits` reaches.
            code_rate: The rate of the LDPC code.

        Raises:
            NoPlan: The channel passes no signal.
        """
        modes = int(usable_modes(self.gains).sum())
        return self.load(Loading.of(self.frame, modulation, target_rate, code_rate, modes), snr_db)

    def load(self, loading: Loading, snr_db: float, extra_db: float = 0) -> Plan:
        """As `plan`, but water-filling is told of extra_db more SNR, which spreads the power."""
        noise_variance(snr_db)
        usable, uniform = usable_modes(self.gains), self.precoder == "evd-uniform"
        if not usable.any():
            raise NoPlan("the channel passes no signal: its paths cancel")
        # Equal power on all modes needs only the mean cost, which takes no eigenvectors.
        equal = uniform and loading.bits and usable.all()
        costs = np.full(usable.size, self._basis.total_cost / usable.size) if equal else self.costs
        bits, powers = loading.allocate(self.gains * usable, costs, snr_db + extra_db, 1, uniform)
        exact_rate = Fraction(loading.code_rate).limit_denominator()
        plan = Plan(self.precoder, snr_db, powers, bits, exact_rate, self._basis)
        recipe = Recipe(self._basis.paths, self._basis.model, loading, extra_db)
        object.__setattr__(plan, "recipe", recipe)
        return plan


def design(
    frame: FrameConfig,
    paths: Paths,
    precoder: str = "evd",
    model: str = "waveform",
    fft: bool = True,
) -> Modes:
    """Finds a channel's modes, BᴴB = U Ξ Uᴴ with B = G^(-1/2) H: the step between (17) and (18).

    This is the costly step, of the order (MN)³. It does not depend on the SNR.

    Args:
        frame: The frame, of at most `MAX_EXACT_SYMBOLS` symbols unless it takes the FFT route.
        paths: The channel.
        precoder: One of `PRECODERS`.
        model: One of `MODELS`.
        fft: Whether a static channel in the waveform model may take the FFT route, whose plans
            are cyclic.
    """
    check_precoder(precoder)
    check_paths(frame, paths, model)
    if frame.overpacked:
        check_exact_size(frame.symbols)
        return Modes(precoder, InBandBasis(frame, paths, model, precoder))
    static = model == "waveform" and paths.is_static
    if fft and static and frame.symbols >= max(_MIN_FFT_SYMBOLS, circulant_prefix(frame, paths)):
        return Modes(precoder, FourierBasis(frame, paths))
    check_exact_size(frame.symbols)
    return Modes(precoder, EigenBasis(frame, paths, model, generalised=precoder == "optimal"))
