# SPDX-License-Identifier: GPL-3.0-or-later
"""What makes a Plan one for the air: modes that fit the slots of a burst, and an id."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._kernels import (
    air_format,
    air_header,
    fine_code_rates,
    frame_codec,
    frame_plan,
    mode_basis,
    plan_request,
    rules,
)
from ..maths.allocation import NoPlan
from ..maths.frame import FrameConfig
from ..maths.plan import Plan, fingerprint

# By their number on the air.
FINE_CODE_RATES = tuple(Fraction(*rate) for rate in fine_code_rates)


def code_rates(version: int) -> tuple[Fraction, ...]:
    """Those that this version of the air format can name."""
    return FINE_CODE_RATES[: rules.code_rates[version]]


class _Layout(Protocol):
    """What a plan needs of its AirFormat."""

    @property
    def frame(self) -> FrameConfig: ...

    @property
    def kernel(self) -> air_format: ...


_Air = TypeVar("_Air", bound=_Layout)


@dataclass(frozen=True, eq=False)
class AirBasis(Generic[_Air]):
    """request is the packed plan request, and is empty in open loop. modes has a matrix for each
    slot under an exact precoder, with one mode a row. digest is the air format's. derived is
    the kernel's own plan, if the request moves."""

    air: _Air
    gains: NDArray[np.float64]
    digest: NDArray
    request: bytes = b""
    modes: Sequence[NDArray] = ()
    derived: frame_plan | None = None
    cyclic: bool = False

    @property
    def frame(self) -> FrameConfig:
        return self.air.frame

    @property
    def kernel(self) -> mode_basis:
        raise ValueError("a plan for the air has no equaliser: that follows the measured channel")

    def precode(self, plan: Plan, symbols: NDArray) -> NDArray[np.complex64]:
        return np.asarray(np.apply_along_axis(plan.kernel.precode, -1, symbols))

    def check(self, plan: Plan) -> int:
        return fingerprint(bytes([FINE_CODE_RATES.index(plan.code_rate)]), plan.bits, self.digest)

    def compile(self, plan: Plan) -> frame_plan:
        if self.derived:
            return self.derived
        shape, rate = self.air.kernel, FINE_CODE_RATES.index(plan.code_rate)
        if not self.request:
            return frame_plan(shape, int(plan.bits[0]), rate)
        request = plan_request.parse(self.request)
        request.plan_id = 1 + plan.check % air_header.max_plan_id
        return frame_plan(
            shape, request.plan_id, rate, plan.bits, plan.powers, self.modes, request.pack()
        )


def plan_on(
    basis: AirBasis,
    precoder: str,
    snr_db: float,
    bits: NDArray,
    powers: NDArray,
    code_rate: Fraction,
) -> Plan:
    if not frame_codec.capacity(coded_bits := int(bits.sum()), code_rate):
        raise NoPlan(f"a frame of {coded_bits} coded bits is too small to carry a payload")
    return Plan(precoder, snr_db, powers, bits, code_rate, basis)


def open_loop_plan(air: _Layout, bits: int, code_rate: Fraction) -> Plan:
    ones = np.ones(air.frame.symbols)
    basis = AirBasis(air, ones, np.empty(0))
    return plan_on(basis, "none", math.inf, np.full(ones.size, bits, np.uint8), ones, code_rate)
