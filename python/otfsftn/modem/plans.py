# SPDX-License-Identifier: GPL-3.0-or-later
"""From what the receiver measured to a plan request, and from a request to the same plan at both
ends."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from .._kernels import design_exactly, link_settings, moving_plan, plan_request, rules
from ..maths.allocation import DEFAULT_CODE_RATE, Loading, NoPlan
from ..maths.blas import one_blas_thread
from ..maths.eigen import PRECODERS, probe
from ..maths.frame import FrameConfig, require_integer
from ..maths.paths import Paths
from ..maths.plan import Plan, probe_digest
from .air_basis import FINE_CODE_RATES, AirBasis, open_loop_plan, plan_on
from .format import AirFormat, air_code_rate, rate_index

#: The precoders that the modem takes.
AIR_PRECODERS = ("none", "fast", "cyclic", "auto", *PRECODERS)

MAX_SENDER = MAX_RETRIES = 255

_LEAST_BUDGET = 1 / plan_request.full_duty
_TOP_LEVEL = 31
# The units of a request's paths and SNR.
_GAIN_STEP, _DELAY_STEP, _DOPPLER_STEP, _SNR_STEP = 2.0**-14, 2.0**-8, 2.0**-20, 2.0**-8
# A channel whose paths drift apart by less than this many cycles in a burst is sent as static.
_STATIC_CYCLES = 0.05
# `cyclic` gives no bits to the modes within this many cycles per symbol of the band's edge.
_EDGE = 1 / 128
# The entries of all of a plan's matrices: 16 MiB, and some seconds of design on a moving channel.
_LARGEST_DENSE_PLAN = 1 << 21


@cache
def precoder_kind(precoder: str) -> plan_request.precoder:
    return plan_request.precoder.__members__[precoder.replace("-", "_")]


def _check_exact_size(air: AirFormat) -> None:
    if (size := air.frame.symbols * (air.kernel.layout.slot or air.slot)) > _LARGEST_DENSE_PLAN:
        raise NoPlan(
            f"for an exact precoder over the air the limit on M*N times the slot is "
            f"{_LARGEST_DENSE_PLAN}, not {size}: use fast, or a smaller frame or slot"
        )


def air_loading(
    air: AirFormat,
    precoder: str,
    modulation: str | None = None,
    target_rate: float | None = None,
    code_rate: Fraction | str = DEFAULT_CODE_RATE,
) -> Loading:
    """What a user's settings come to, checked against the precoder and the frame."""
    if precoder not in AIR_PRECODERS:
        raise ValueError(f"the precoder is one of {', '.join(AIR_PRECODERS)}, not {precoder!r}")
    if precoder in PRECODERS:
        _check_exact_size(air)
    if precoder == "cyclic" and not rules.has_cyclic[air.version]:
        raise ValueError("the precoder cyclic needs air format 2")
    if precoder in ("none", "auto") and target_rate is not None and modulation is None:
        raise ValueError(f"a target rate needs bit loading, which {precoder} does not take")
    return Loading.of(
        air.frame, modulation or None, target_rate, air_code_rate(code_rate, air.version)
    )


def checked_budget(budget: float | None, precoder: str, air: AirFormat) -> float | None:
    """A user's budget of passes, for a link with this precoder."""
    if budget is None:
        return None
    if isinstance(budget, bool) or not isinstance(budget, Real) or not budget >= _LEAST_BUDGET:
        raise ValueError(f"the budget must be None, or 1/64 or more passes, not {budget!r}")
    if budget < 1 and not (precoder == "auto" and rules.has_control[air.version]):
        raise ValueError(
            "a budget below 1 needs pauses, which only auto asks for, and only in air format 3"
        )
    return float(budget)


@dataclass(frozen=True, init=False)
class AirPlans:
    """The plans of a frame_encoder whose frames go on the air.

    Frames go open loop, with this modulation and code rate, until a plan_chooser or a receiver asks
    for a plan: on the encoder's port `feedback`, or over ZeroMQ at feedback_address. The precoder
    says which plans are taken: `none` takes none, and `auto` any.

    sender, from 0 to 255, tells transmitters on one channel apart. With retries, frames are kept
    until the same feedback confirms them, and each is sent again up to so many times.

    With gather, PDUs that are waiting share a burst, which saves its preamble and header. Without,
    each starts its own. By default they gather under `auto` and with retries. In air format 3,
    PDUs that gather also share frames.

    destination is the address of the one receiver that is meant. With timestamps, each burst tells
    how many symbols were sent before it. Both need air format 3.
    """

    air: AirFormat
    precoder: str
    #: The plan that serves while no request is followed.
    open_loop: Plan
    feedback_address: str | None
    sender: int
    retries: int
    gather: bool
    destination: int | None
    timestamps: bool

    def __init__(
        self,
        frame: FrameConfig | AirFormat,
        precoder: str = "none",
        modulation: str = "qpsk",
        code_rate: Fraction | float | str = DEFAULT_CODE_RATE,
        feedback_address: str | None = None,
        sender: int = 0,
        retries: int = 0,
        gather: bool | None = None,
        destination: int | None = None,
        timestamps: bool = False,
    ) -> None:
        air = AirFormat.of(frame)
        air_loading(air, precoder)
        require_integer("the sender", sender, 0, MAX_SENDER)
        require_integer("the retries", retries, 0, MAX_RETRIES)
        if destination is not None:
            require_integer("the destination", destination, 0, MAX_SENDER)
        vars(self).update(
            air=air,
            precoder=precoder,
            open_loop=air.open_loop_plan(modulation, air_code_rate(code_rate, air.version)),
            feedback_address=feedback_address,
            sender=sender,
            retries=retries,
            gather=bool(precoder == "auto" or retries) if gather is None else bool(gather),
            destination=destination,
            timestamps=bool(timestamps),
        )

    @property
    def settings(self) -> link_settings:
        """What concerns the link layer, as the kernels take it."""
        later = self.precoder != "none", self.destination, self.timestamps
        return link_settings(self.sender, self.retries, 0, 0, *later)

    def __repr__(self) -> str:
        return f"{self.precoder} on the air"


def new_request(precoder: str, loading: Loading, air: AirFormat | None = None) -> plan_request:
    """It asks for bursts in the layout of air, or without one for air format 1."""
    request = plan_request()
    request.kind = precoder_kind(precoder)
    request.bits_per_symbol = loading.bits
    request.coded_bits = loading.coded_bits
    request.rate_index = rate_index(loading.code_rate)
    if air:
        request.layout = air.kernel.layout
    return request


def cells_of(bits: NDArray, powers: NDArray) -> NDArray[np.float64]:
    """Rows of bits and a level in dB, as a request holds them."""
    below_top_db = 10 * np.log10(np.maximum(powers / powers.max(), 1e-30))
    return np.column_stack([bits, np.maximum(np.round(_TOP_LEVEL + below_top_db), 0)])


def fast_request(
    air: AirFormat, cell_snr: NDArray, loading: Loading, precoder: str = "fast"
) -> plan_request:
    """cell_snr has a value for each cell of the frame, or for each frequency of all its blocks. For
    `cyclic` it has one for each of some equal bands, from 0 up to the symbol rate."""
    share = cell_snr.size / air.frame.symbols
    if precoder == "cyclic":
        share /= 1 - 2 * _EDGE
    request = new_request(precoder, loading, air)
    request.cells = cells_of(*loading.allocate(cell_snr, np.ones(cell_snr.size), 0, share))
    return request


def band_gains(air: AirFormat, paths: Paths) -> NDArray[np.float64]:
    """|H|² in the middle of a burst, in the bands that `cyclic` is loaded by."""
    bands = 2 * air.cell
    frequencies = (np.fft.fftfreq(bands, 1) + 0.5 / bands) * air.frame.symbol_rate
    turns = np.exp(-2j * np.pi * np.outer(frequencies, paths.delays))
    return np.asarray(np.abs(turns @ paths.after(air.burst_seconds / 2).gains) ** 2)


@lru_cache(maxsize=32)
def _bands_of_modes(air: AirFormat, bands: int) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Under `cyclic`: the band of each mode, and whether it lies clear of the band's edge."""
    sizes = np.repeat(payloads := air.kernel.slot_payloads, payloads)
    bins = np.concatenate([np.arange(size) for size in payloads])
    return bins * bands // sizes, np.abs(2 * bins - sizes) >= 2 * _EDGE * sizes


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
    if not (powers.any() and snr > 0):
        raise NoPlan("the channel passes no signal")
    dopplers = paths.dopplers - np.average(paths.dopplers, weights=powers)
    gains = paths.gains
    if np.sqrt(np.average(dopplers**2, weights=powers)) * air.burst_seconds < _STATIC_CYCLES:
        gains, dopplers = paths.after(air.burst_seconds / 2).gains, 0 * dopplers
    gains = gains / np.abs(gains).max()
    received_power = cell_gains(air, Paths(gains, paths.delays, dopplers)).mean()
    if not received_power > 0:
        raise NoPlan("the channel passes no signal: its paths cancel")

    request = new_request(precoder, loading, air)
    columns = np.c_[gains.real, gains.imag, paths.delays * rate, dopplers / rate]
    steps = np.round(columns / (_GAIN_STEP, _GAIN_STEP, _DELAY_STEP, _DOPPLER_STEP))
    request.paths = np.clip(steps, -(2**15), 2**15 - 1)
    request.snr = round(np.clip(10 * math.log10(snr / received_power), -100, 100) / _SNR_STEP)
    return request


def _exact_design(
    air: AirFormat, request: plan_request
) -> tuple[tuple[NDArray, ...], NDArray, NDArray, NDArray]:
    """Each slot's modes (rows), and the frame's gains, bits and powers."""
    _check_exact_size(air)
    real, imag, delays, dopplers = (
        request.paths * (_GAIN_STEP, _GAIN_STEP, _DELAY_STEP, _DOPPLER_STEP)
    ).T
    try:
        modes, gains, bits, powers = design_exactly(
            air.kernel, real + 1j * imag, delays, dopplers, request
        )
    except ValueError as error:
        raise NoPlan(str(error)) from None
    return modes, gains, bits, powers


def _unnumbered(request: plan_request) -> bytes:
    """The request's bytes with a stand-in for the plan id, which is known only after the design."""
    plan_id = request.plan_id
    request.plan_id = int(request.kind != plan_request.precoder.none)
    try:
        return bytes(request.pack())
    finally:
        request.plan_id = plan_id


def build_plan(air: AirFormat, request: plan_request) -> Plan:
    """The plan that a request stands for. Its id is a check of what this host derived.

    Raises NoPlan if the request allows none.
    """
    try:
        air = air.laid_out(request.layout)
    except ValueError as error:
        raise NoPlan(str(error)) from None
    loading = Loading(
        request.bits_per_symbol, request.coded_bits, FINE_CODE_RATES[request.rate_index]
    )
    if request.kind == plan_request.precoder.none:
        return open_loop_plan(air, loading.bits, loading.code_rate)

    n, precoder = air.frame.symbols, request.kind.name.replace("_", "-")
    snr_db, packed = request.snr * _SNR_STEP, _unnumbered(request)
    if (cells := request.cells).size:
        bands, clear = np.arange(n) % len(cells), np.ones(n, bool)
        if precoder == "cyclic":
            bands, clear = _bands_of_modes(air, len(cells))
        bits, levels = cells[bands, 0] * clear, cells[bands, 1]
        powers = (bits > 0) * 10 ** (levels / 10)
        powers /= max(powers.mean(), 1e-30)
        basis = AirBasis(air, np.ones(n), levels, packed)
        return plan_on(basis, precoder, math.inf, bits, powers, loading.code_rate)

    modes, gains, bits, powers = _exact_design(air, request)
    with one_blas_thread():
        weights = np.split(np.sqrt(powers) * probe(n), np.cumsum(air.kernel.slot_payloads)[:-1])
        sent = np.concatenate([part @ rows for part, rows in zip(weights, modes, strict=True)])
    basis = AirBasis(air, gains, probe_digest(sent, 2).astype(">i4"), packed, modes)
    return plan_on(basis, precoder, snr_db, bits, powers, loading.code_rate)


def moving_plans(air: AirFormat, request: plan_request) -> moving_plan:
    """Those of a request that moves. Raises NoPlan if it allows none."""
    try:
        return moving_plan(air.kernel, request)
    except ValueError as error:
        raise NoPlan(str(error)) from None


def plans_of(air: AirFormat, request: plan_request) -> Plan | moving_plan:
    """What any request asks for."""
    return (moving_plans if request.moves else shared_plan)(air, request)


def plan_at(air: AirFormat, request: plan_request, tick: int, index: int) -> Plan:
    """Of such a request: the plan of this frame of a burst at this tick."""
    if not (made := moving_plans(air, request).at(tick, index)):
        raise NoPlan("the model allows no plan at that time")
    ones, rate = np.ones(air.frame.symbols), FINE_CODE_RATES[request.rate_index]
    basis = AirBasis(air.laid_out(request.layout), ones, ones[:0], request.pack(), made.modes, made)
    precoder, powers = request.kind.name.replace("_", "-"), made.amplitudes.astype(float) ** 2
    return plan_on(basis, precoder, request.snr * _SNR_STEP, made.bits, powers, rate)


def shared_plan(air: AirFormat, request: plan_request) -> Plan:
    """build_plan(), once for all the blocks of a program that get the same request."""
    # Callers take turns, so the second finds the plan of the first.
    with one_blas_thread():
        return _recent_plan(air, _unnumbered(request))


@lru_cache(maxsize=2)
def _recent_plan(air: AirFormat, request: bytes) -> Plan:
    return build_plan(air, plan_request.parse(request))
