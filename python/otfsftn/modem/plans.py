# SPDX-License-Identifier: GPL-3.0-or-later
"""From what the receiver measured to a plan request, and from a request to the same plan at both
ends."""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from .._kernels import air_header, air_plan, plan_request
from ..maths.allocation import DEFAULT_CODE_RATE, load_bits, water_fill
from ..maths.eigen import PRECODERS, exact_modes, probe
from ..maths.model import pulse_correlation
from ..maths.modes import coded_bits_for_rate
from ..maths.paths import Paths
from .format import CODE_RATES, AirFormat, air_code_rate, modulation_bits, rate_index

AIR_PRECODERS = ("none", "fast", "auto", *PRECODERS)

_TOP_LEVEL = 31
# The units of a request's paths and SNR.
_GAIN_STEP, _DELAY_STEP, _DOPPLER_STEP, _SNR_STEP = 2.0**-14, 2.0**-8, 2.0**-20, 2.0**-8
# A channel whose paths drift apart by less than this many cycles in a burst is sent as static.
_STATIC_CYCLES = 0.05
# The symbols each side of a slot over which its response is followed.
_RESPONSE_TAIL = 24
_WEAKEST_MODE = 1e-6
_CHECK_STEP = 1 / 32
# The entries of all of a plan's matrices: 16 MiB, and some seconds of design on a moving channel.
_LARGEST_DENSE_PLAN = 1 << 21


def precoder_kind(precoder: str) -> plan_request.precoder:
    return plan_request.precoder.__members__[precoder.replace("-", "_")]


def _check_exact_size(air: AirFormat) -> None:
    if (size := air.frame.symbols * air.slot) > _LARGEST_DENSE_PLAN:
        raise ValueError(
            f"for an exact precoder over the air the limit on M*N times the slot is "
            f"{_LARGEST_DENSE_PLAN}, not {size}: use fast, or a smaller frame or slot"
        )


@dataclass(frozen=True)
class Loading:
    """One modulation on every symbol that gets power, or, if bits is 0, coded_bits in a frame."""

    bits: int = 2
    coded_bits: int = 0
    code_rate: Fraction = DEFAULT_CODE_RATE

    @staticmethod
    def chosen(
        air: AirFormat,
        precoder: str,
        modulation: str | None = None,
        target_rate: float | None = None,
        code_rate: Fraction | str = DEFAULT_CODE_RATE,
    ) -> Loading:
        """What a user's settings come to, checked against the precoder and the frame."""
        if precoder not in AIR_PRECODERS:
            raise ValueError(f"the precoder is one of {', '.join(AIR_PRECODERS)}, not {precoder!r}")
        code_rate = air_code_rate(code_rate)
        if precoder in PRECODERS:
            _check_exact_size(air)
        if target_rate is None:
            return Loading(modulation_bits(modulation or "qpsk"), 0, code_rate)
        if modulation is not None:
            raise ValueError("give a modulation or a target rate, not both")
        if precoder in ("none", "auto"):
            raise ValueError(f"a target rate needs bit loading, which {precoder} does not take")
        frame = air.frame
        return Loading(
            0, coded_bits_for_rate(frame, target_rate, code_rate, frame.symbols), code_rate
        )

    def allocate(
        self, gains: NDArray, costs: NDArray, snr_db: float, share: float = 1, uniform: bool = False
    ) -> tuple[NDArray[np.uint8], NDArray[np.float64]]:
        """Bits and powers for modes that make up this share of a frame."""
        if not gains.any():
            raise ValueError("the channel passes no signal")
        if not self.bits:
            wanted = min(math.ceil(self.coded_bits * share - 1e-9), 8 * np.count_nonzero(gains))
            return load_bits(gains, costs, wanted, self.code_rate, uniform)
        if uniform:
            powers = (gains > 0) * gains.size / costs[gains > 0].sum()
        else:
            powers = water_fill(gains, costs, snr_db)
        return np.where(powers > 0, self.bits, 0).astype(np.uint8), powers


def new_request(precoder: str, loading: Loading) -> plan_request:
    request = plan_request()
    request.kind = precoder_kind(precoder)
    request.bits_per_symbol = loading.bits
    request.coded_bits = loading.coded_bits
    request.rate_index = rate_index(loading.code_rate)
    return request


def fast_request(air: AirFormat, cell_snr: NDArray, loading: Loading) -> plan_request:
    """cell_snr has a value for each cell of the frame, or for each frequency of all its blocks."""
    share = cell_snr.size / air.frame.symbols
    bits, powers = loading.allocate(cell_snr, np.ones(cell_snr.size), 0, share)
    below_top_db = 10 * np.log10(np.maximum(powers / powers.max(), 1e-30))
    request = new_request("fast", loading)
    request.cells = np.c_[bits, np.maximum(np.round(_TOP_LEVEL + below_top_db), 0)]
    return request


def cell_gains(air: AirFormat, paths: Paths) -> NDArray[np.float64]:
    """|H|² at each cell of a burst's payload, with the paths' time zero at its preamble."""
    rate, cell = air.frame.symbol_rate, air.cell
    times, frequencies = [], []
    for start, length in air.payload_runs:
        for first in range(0, length, cell):
            size = min(cell, length - first)
            times.append(np.full(size, start + first + size / 2))
            frequencies.append(np.fft.fftfreq(size, 1))
    t, f = np.concatenate(times)[:, None] / rate, np.concatenate(frequencies)[:, None] * rate
    # Two frequencies a cell, either side of its centre.
    turned = paths.gains * np.exp(2j * np.pi * (t * paths.dopplers - f * paths.delays))
    sides = np.exp(0.5j * np.pi * rate / cell * np.outer(paths.delays, (-1, 1)))
    return np.asarray((np.abs(turned @ sides) ** 2).mean(axis=1))


def exact_request(
    air: AirFormat, precoder: str, paths: Paths, snr: float, loading: Loading
) -> plan_request:
    """snr is the linear SNR with which these paths were received."""
    rate = air.frame.symbol_rate
    powers = np.abs(paths.gains) ** 2
    dopplers = paths.dopplers - np.average(paths.dopplers, weights=powers)
    gains = paths.gains
    if np.sqrt(np.average(dopplers**2, weights=powers)) * air.burst_seconds < _STATIC_CYCLES:
        gains, dopplers = paths.after(air.burst_seconds / 2).gains, 0 * dopplers
    gains = gains / np.abs(gains).max()
    received_power = cell_gains(air, Paths(gains, paths.delays, dopplers)).mean()

    request = new_request(precoder, loading)
    columns = np.c_[gains.real, gains.imag, paths.delays * rate, dopplers / rate]
    steps = np.round(columns / (_GAIN_STEP, _GAIN_STEP, _DELAY_STEP, _DOPPLER_STEP))
    request.paths = np.clip(steps, -(2**15), 2**15 - 1)
    request.snr = round(np.clip(10 * math.log10(snr / received_power), -100, 100) / _SNR_STEP)
    return request


def _slot_modes(air: AirFormat, request: plan_request) -> list[tuple[NDArray, NDArray, NDArray]]:
    """Each slot's modes (rows), gains and costs. The pilots' guards keep the slots apart."""
    _check_exact_size(air)
    steps = request.paths.astype(float)
    gains = (steps[:, 0] + 1j * steps[:, 1]) * _GAIN_STEP
    delays, dopplers = steps[:, 2] * _DELAY_STEP, steps[:, 3] * _DOPPLER_STEP
    lags = np.arange(-_RESPONSE_TAIL, air.guard + _RESPONSE_TAIL)
    responses = np.array([air.kernel.plain_response(lags - delay) for delay in delays])
    pulse_lags, pulse = pulse_correlation(air.frame)
    precoder = request.kind.name.replace("_", "-")

    def design(start: int, length: int) -> tuple[NDArray, NDArray, NDArray]:
        symbols = np.arange(length)
        taps = (gains * np.exp(2j * np.pi * np.outer(start + symbols, dopplers))) @ responses
        channel = np.zeros((length + lags.size, length), complex)
        channel[symbols[:, None] + np.arange(lags.size), symbols[:, None]] = taps
        energy = scipy.linalg.toeplitz(np.interp(symbols, pulse_lags, pulse, right=0))
        basis, mode_gains, costs = exact_modes(channel.conj().T @ channel, energy, precoder)
        return np.ascontiguousarray(basis.T, np.complex64), mode_gains, costs

    runs = [(start * int(dopplers.any()), length) for start, length in air.payload_runs]
    designs = {run: design(*run) for run in set(runs)}
    return [designs[run] for run in runs]


def build_plan(air: AirFormat, request: plan_request) -> air_plan:
    """The plan that a request stands for. Its id is a check of what this host derived."""
    if request.kind == plan_request.precoder.none:
        return air_plan(air.kernel, request.bits_per_symbol, request.rate_index)

    n, modes, digest = air.frame.symbols, [], b""
    if request.kind == plan_request.precoder.fast:
        bits, levels = (np.resize(column, n) for column in request.cells.T)
        powers = (bits > 0) * 10 ** (levels / 10)
        powers /= max(powers.mean(), 1e-30)
        digest = levels.tobytes()
    else:
        modes, slot_gains, slot_costs = map(list, zip(*_slot_modes(air, request), strict=True))
        gains, costs = np.concatenate(slot_gains), np.concatenate(slot_costs)
        gains *= gains > _WEAKEST_MODE * gains.max()
        loading = Loading(
            request.bits_per_symbol, request.coded_bits, CODE_RATES[request.rate_index]
        )
        uniform = request.kind == plan_request.precoder.evd_uniform
        bits, powers = loading.allocate(gains, costs, request.snr * _SNR_STEP, 1, uniform)
        # One number that depends on every mode with power, coarse enough to survive rounding.
        weights = np.split(np.sqrt(powers) * probe(n), np.cumsum(air.kernel.slot_payloads)[:-1])
        sent = np.concatenate([part @ rows for part, rows in zip(weights, modes, strict=True)])
        mixed = np.vdot(probe(n), sent) / np.linalg.norm(sent) / _CHECK_STEP
        digest = np.round([mixed.real, mixed.imag]).astype(">i4").tobytes()

    check = zlib.crc32(bytes([request.rate_index]) + bits.tobytes() + digest)
    plan_id = 1 + check % air_header.max_plan_id
    return air_plan(air.kernel, plan_id, request.rate_index, bits, powers, modes)
