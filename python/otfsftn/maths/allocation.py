# SPDX-License-Identifier: GPL-3.0-or-later
"""Power and bits for parallel modes of gain ξ, where one unit of power costs the energy φ."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._kernels import allocate
from .frame import FrameConfig

#: The bits per symbol of each modulation that the blocks and the modem take.
MODULATIONS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
DEFAULT_CODE_RATE = Fraction(3, 4)

_MOST_BITS = max(MODULATIONS.values())
_SNR_RANGE_DB = 300


class NoPlan(ValueError):
    """The channel or the request allows no plan. Nothing is wrong with the program."""


def modulation_bits(modulation: str) -> int:
    if modulation == "bpsk":
        raise ValueError("the blocks and the modem have no bpsk; a sweep of the paper's frame does")
    if modulation not in MODULATIONS:
        raise ValueError(f"the modulation is one of {', '.join(MODULATIONS)}, not {modulation!r}")
    return MODULATIONS[modulation]


def noise_variance(snr_db: float) -> float:
    """σ0² = 10^(-snr_db/10), since symbols have unit energy. An infinite SNR gives 0."""
    if not (abs(snr_db) <= _SNR_RANGE_DB or snr_db == math.inf):
        raise ValueError(f"the SNR must be within ±{_SNR_RANGE_DB} dB or inf, not {snr_db}")
    return float(10 ** (-snr_db / 10))


def _checked(gains: ArrayLike, costs: ArrayLike) -> tuple[NDArray, NDArray]:
    gains, costs = np.broadcast_arrays(np.asarray(gains, float), np.asarray(costs, float))
    if gains.ndim != 1 or not (np.isfinite(gains + costs) & (gains >= 0)).all():
        raise ValueError("gains and costs must be finite, one for each mode, and no gain negative")
    if not gains.any():
        raise NoPlan("the channel passes no signal: every mode has a gain of 0")
    if (costs[gains > 0] <= 0).any():
        raise ValueError("every mode with a gain must have a positive cost")
    return gains, costs


def water_fill(gains: ArrayLike, costs: ArrayLike, snr_db: float) -> NDArray[np.float64]:
    """The powers that maximise Σ log(1 + γξ/σ0²): γ = max(level/φ - σ0²/ξ, 0), eq. (26).

    The level makes Σ γφ equal to the number of modes, eq. (23).

    Args:
        gains: ξ, of shape (modes,).
        costs: φ, of shape (modes,), or one number for all.
        snr_db: σx²/σ0², in dB.

    Returns:
        γ, of shape (modes,).
    """
    _, powers = allocate(*_checked(gains, costs), bits=2, noise=noise_variance(snr_db))
    return np.asarray(powers)


def load_bits(
    gains: ArrayLike,
    costs: ArrayLike,
    coded_bits: int,
    code_rate: Fraction = DEFAULT_CODE_RATE,
    uniform: bool = False,
) -> tuple[NDArray[np.uint8], NDArray[np.float64]]:
    """Bits (0, 2, 4, 6 or 8) and powers that carry coded_bits, made even, with the most margin.

    A mode with b bits needs an SNR of 2^(b·code_rate) - 1, times a gap that all modes share. Two
    bits at a time go where they cost the least energy, and the powers give every mode the same
    margin. If uniform, all loaded modes get one power, and bits go where they need the least.

    Args:
        gains: ξ, of shape (modes,).
        costs: φ, of shape (modes,), or one number for all.
        coded_bits: The bits that the modes must carry together.
        code_rate: The rate of the code that protects them.
        uniform: Whether all loaded modes get the same power.

    Returns:
        The bits b and the powers γ, each of shape (modes,), with Σ γφ equal to the number of modes.
    """
    gains, costs = _checked(gains, costs)
    live = np.count_nonzero(gains)
    if not 0 < coded_bits <= _MOST_BITS * live:
        raise NoPlan(f"{live} modes carry from 1 to {_MOST_BITS * live} bits, not {coded_bits}")
    bits, powers = allocate(gains, costs, 0, math.ceil(coded_bits), code_rate, 0, bool(uniform))
    return bits, powers


def coded_bits_for_rate(
    frame: FrameConfig, target_rate: float, code_rate: Fraction, modes: int
) -> int:
    if not target_rate > 0:
        raise ValueError(f"the target rate must be above 0 bit/s/Hz, not {target_rate}")
    per_bit = float(code_rate) / frame.time_bandwidth
    needed, most = target_rate / per_bit - 1e-6, _MOST_BITS * modes
    if needed > most:
        raise ValueError(
            f"the target rate of {target_rate:g} bit/s/Hz is unreachable: 256-QAM on {modes} "
            f"modes at code rate {code_rate} gives {most * per_bit:.4g}"
        )
    return max(math.ceil(needed), 1)


@dataclass(frozen=True)
class Loading:
    """One modulation on every symbol that gets power, or, if bits is 0, coded_bits in a frame."""

    bits: int = 2
    coded_bits: int = 0
    code_rate: Fraction = DEFAULT_CODE_RATE

    @staticmethod
    def of(
        frame: FrameConfig,
        modulation: str | None,
        target_rate: float | None,
        code_rate: Fraction,
        modes: int | None = None,
    ) -> Loading:
        """What a user's settings come to, on so many usable modes. QPSK unless one is given."""
        if not 0 < code_rate <= 1:
            raise ValueError(f"the code rate must be above 0 and at most 1, not {code_rate}")
        bits = modulation_bits("qpsk" if modulation is None else modulation)
        if target_rate is None:
            return Loading(bits, 0, code_rate)
        if modulation is not None:
            raise ValueError("give a modulation or a target rate, not both")
        return Loading(
            0, coded_bits_for_rate(frame, target_rate, code_rate, modes or frame.symbols), code_rate
        )

    def allocate(
        self, gains: NDArray, costs: NDArray, snr_db: float, share: float = 1, uniform: bool = False
    ) -> tuple[NDArray[np.uint8], NDArray[np.float64]]:
        """Bits and powers for modes that make up this share of a frame."""
        if not gains.any():
            raise NoPlan("the channel passes no signal")
        if not self.bits:
            most = _MOST_BITS * np.count_nonzero(gains)
            wanted = min(math.ceil(self.coded_bits * share - 1e-9), most)
            return load_bits(gains, costs, wanted, self.code_rate, uniform)
        noise = 0 if uniform else noise_variance(snr_db)
        bits, powers = allocate(*_checked(gains, costs), self.bits, noise=noise, uniform=uniform)
        return bits, powers
