# SPDX-License-Identifier: GPL-3.0-or-later
"""From a channel to its modes, and from the modes to a rate or a plan."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from .allocation import DEFAULT_CODE_RATE, MODULATIONS, load_bits, noise_variance, water_fill
from .bases import Basis, EigenBasis, FourierBasis, circulant_prefix
from .eigen import check_precoder, usable_modes
from .frame import FrameConfig
from .model import check_exact_size, check_paths
from .paths import Paths
from .plan import Plan

# In a shorter frame the FFT route's longer prefix costs over 0.3 dB, and saves little time.
_MIN_FFT_SYMBOLS = 512


def check_loading(
    frame: FrameConfig, modulation: str | None, target_rate: float | None, code_rate: Fraction
) -> None:
    """Raise ValueError for what no channel could meet, before any time goes into a design."""
    if not 0 < code_rate <= 1:
        raise ValueError(f"the code rate must be above 0 and at most 1, not {code_rate}")
    if modulation is not None and modulation not in MODULATIONS:
        raise ValueError(f"the modulation is one of {', '.join(MODULATIONS)}, not {modulation!r}")
    if target_rate is not None:
        if modulation is not None:
            raise ValueError("give a modulation or a target rate, not both")
        coded_bits_for_rate(frame, target_rate, code_rate, frame.symbols)


def coded_bits_for_rate(
    frame: FrameConfig, target_rate: float, code_rate: Fraction, modes: int
) -> int:
    if not target_rate > 0:
        raise ValueError(f"the target rate must be above 0 bit/s/Hz, not {target_rate}")
    per_bit = float(code_rate) / frame.time_bandwidth
    needed, most = target_rate / per_bit - 1e-6, MODULATIONS["256qam"] * modes
    if needed > most:
        raise ValueError(
            f"the target rate of {target_rate:g} bit/s/Hz is unreachable: 256-QAM on {modes} "
            f"modes at code rate {code_rate} gives {most * per_bit:.4g}"
        )
    return max(math.ceil(needed), 1)


@dataclass(frozen=True, eq=False)
class Modes:
    """The parallel channels of one design, for any SNR. Eigenvectors wait until they are needed."""

    precoder: str
    _basis: Basis = field(repr=False)

    @property
    def frame(self) -> FrameConfig:
        return self._basis.frame

    @property
    def gains(self) -> NDArray[np.float64]:
        """ξ: descending, or in FFT order on the FFT route."""
        return self._basis.gains

    @property
    def costs(self) -> NDArray[np.float64]:
        """φ: the transmit energy of each mode at unit power."""
        return self._basis.costs

    def with_precoder(self, precoder: str) -> Modes:
        """The same decomposition as 'evd' or as 'evd-uniform', at no cost."""
        check_precoder(precoder)
        if (precoder == "optimal") != (self.precoder == "optimal"):
            raise ValueError(f"{precoder} and {self.precoder} have different modes: design anew")
        return Modes(precoder, self._basis)

    def _powers(self, gains: NDArray[np.float64], snr_db: float) -> NDArray[np.float64]:
        if self.precoder == "evd-uniform":
            return np.full(gains.size, gains.size / self._basis.total_cost)
        return water_fill(gains, self.costs, snr_db)

    def information_rate(self, snr_db: float) -> float:
        """The paper's R, in bit/s/Hz."""
        variance = noise_variance(snr_db)
        if variance == 0:
            return math.inf
        snrs = self._powers(self.gains, snr_db) * self.gains / variance
        return float(np.log1p(snrs).sum() / math.log(2) / self.frame.time_bandwidth)

    def plan(
        self,
        snr_db: float,
        modulation: str | None = None,
        target_rate: float | None = None,
        code_rate: Fraction = DEFAULT_CODE_RATE,
    ) -> Plan:
        """One modulation (QPSK unless given) on each mode that gets power, or bits to a rate."""
        noise_variance(snr_db)
        check_loading(self.frame, modulation, target_rate, code_rate)
        usable = usable_modes(self.gains)
        if not usable.any():
            raise ValueError("the channel passes no signal: its paths cancel")
        gains, uniform = self.gains * usable, self.precoder == "evd-uniform"
        if target_rate is not None:
            coded_bits = coded_bits_for_rate(self.frame, target_rate, code_rate, int(usable.sum()))
            bits, powers = load_bits(gains, self.costs, coded_bits, code_rate, uniform)
        else:
            powers = self._powers(gains, snr_db)
            if uniform and not usable.all():
                powers = usable * gains.size / self.costs[usable].sum()
            bits = np.where(powers > 0, MODULATIONS[modulation or "qpsk"], 0).astype(np.uint8)
        exact_rate = Fraction(code_rate).limit_denominator()
        return Plan(self.precoder, snr_db, powers, bits, exact_rate, self._basis)


def design(
    frame: FrameConfig,
    paths: Paths,
    precoder: str = "evd",
    model: str = "waveform",
    fft: bool = True,
) -> Modes:
    """The costly step, which does not depend on the SNR.

    A static waveform channel takes the FFT route, whose plans are cyclic, unless fft is False.
    """
    check_precoder(precoder)
    check_paths(frame, paths, model)
    static = model == "waveform" and not paths.dopplers.any()
    if fft and static and frame.symbols >= max(_MIN_FFT_SYMBOLS, circulant_prefix(frame, paths)):
        return Modes(precoder, FourierBasis(frame, paths))
    check_exact_size(frame.symbols)
    return Modes(precoder, EigenBasis(frame, paths, model, generalised=precoder == "optimal"))
