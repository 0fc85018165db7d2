# SPDX-License-Identifier: GPL-3.0-or-later
"""Between the PMTs of the tags in docs/reference/tags.md and Python's objects."""

from __future__ import annotations

import secrets
import weakref
from dataclasses import asdict
from fractions import Fraction
from typing import Any

import numpy as np
import pmt
import scipy.sparse

from .. import _blocks
from .._kernels import air_format, air_layout, frame_plan, plan_request
from ..maths import FrameConfig, NoPlan, Paths, Plan, design
from ..maths.allocation import Loading
from ..modem.air_basis import AirBasis, open_loop_plan
from ..modem.format import AirFormat, air_code_rate
from ..modem.plans import AirPlans, plan_at, shared_plan

# An estimate gives its gains at every 16th symbol, and a pulse is followed this far each side.
_KNOT_SPACING, _PULSE_TAIL = 16, 40

_descriptions: weakref.WeakKeyDictionary[Plan, pmt.pmt_base] = weakref.WeakKeyDictionary()


def frame_config(frame: FrameConfig | AirFormat) -> FrameConfig:
    if not isinstance(frame, FrameConfig | AirFormat):
        raise ValueError(f"expected a FrameConfig, not a value of type {type(frame).__name__}")
    return frame.frame if isinstance(frame, AirFormat) else frame


def frame_to_pmt(frame: FrameConfig | AirFormat) -> pmt.pmt_base:
    pilots = {"slot": frame.slot, "guard": frame.guard} if isinstance(frame, AirFormat) else {}
    values = asdict(frame_config(frame)) | pilots
    real = ("alpha", "beta", "spacing")
    return pmt.to_pmt({key: (float if key in real else int)(values[key]) for key in sorted(values)})


def buffer_samples(frame: FrameConfig | AirFormat) -> int:
    """Room for any one frame or burst on a stream, whatever its lead-in."""
    config = frame_config(frame)
    if config.symbols > AirFormat.MAX_SYMBOLS or config.overpacked:
        return config.frame_samples + 1
    return AirFormat.of(frame).longest_burst_samples + 1024 * config.sps


def _frame_from(values: dict[str, Any]) -> FrameConfig | AirFormat:
    slot, guard = values.pop("slot", None), values.pop("guard", None)
    return FrameConfig(**values) if slot is None else AirFormat(FrameConfig(**values), slot, guard)


def paths_from_pmt(description: pmt.pmt_base) -> Paths:
    """The Paths in a true_paths tag's value, or in a message from a port `paths` or `channel`."""
    entries = pmt.to_python(description)
    if not isinstance(entries, dict) or not {"gains", "delays", "dopplers"} <= entries.keys():
        raise ValueError("paths are a dictionary with gains, delays and dopplers")
    return Paths(entries["gains"], entries["delays"], entries["dopplers"], entries.get("drifts"))


def _describe_paths(paths: Paths) -> dict[str, Any]:
    """Earlier releases refuse an entry that they do not know, so drifts of zero are left out."""
    return {name: row for name, row in asdict(paths).items() if name != "drifts" or row.any()}


def _describe_known(plan: Plan) -> pmt.pmt_base:
    entries: dict[str, Any] = {"code_rate": float(plan.code_rate)}
    if recipe := getattr(plan, "recipe", None):
        entries |= {
            "precoder": plan.precoder,
            "bits_per_symbol": int(recipe.loading.bits),
            "coded_bits": int(recipe.loading.coded_bits),
            "snr_db": float(plan.snr_db),
            "extra_db": float(recipe.extra_db),
            "model": recipe.model,
            "cyclic": plan.cyclic,
            "paths": _describe_paths(recipe.paths),
        }
    else:
        # Only the cache of this process can give such a plan back.
        entries["handle"] = secrets.randbits(62)
    description = pmt.dict_add(pmt.to_pmt(entries), pmt.intern("frame"), frame_to_pmt(plan.frame))
    return pmt.dict_add(description, pmt.intern("check"), pmt.from_uint64(plan.check))


def plan_to_pmt(plan: Plan) -> pmt.pmt_base:
    """The value of a `plan` tag: a small dictionary, from which any block can rebuild the plan."""
    if plan not in _descriptions:
        if isinstance(basis := plan._basis, AirBasis):
            _descriptions[plan] = _blocks.describe_air_plan(frame_to_pmt(basis.air), plan)
        else:
            _descriptions[plan] = _describe_known(plan)
    return _descriptions[plan]


def tagged(plan: Plan | AirPlans) -> tuple[frame_plan, pmt.pmt_base]:
    """A plan as the C++ blocks take it. AirPlans stand for their open-loop plan."""
    if isinstance(plan, AirPlans):
        plan = plan.open_loop
    if isinstance(plan, Plan):
        return plan.kernel, plan_to_pmt(plan)
    if not hasattr(plan, "precode"):
        raise ValueError(f"expected a Plan, not a value of type {type(plan).__name__}")
    return frame_plan.for_known_channel(plan), _describe_known(plan)


def plan_from_pmt(description: pmt.pmt_base) -> Plan:
    """The Plan that a `plan` tag describes. An exact one is designed anew, so keep the result."""
    entries = pmt.to_python(description)
    try:
        if "handle" in entries:
            raise NoPlan("the plan was made by hand, and its tag does not say how")
        frame, rate = _frame_from(entries["frame"]), entries["code_rate"]
        if isinstance(frame, AirFormat) and not entries["plan_id"]:
            layout = (entries.get(key, 0) for key in ("slot", "spares"))
            frame = frame.laid_out(air_layout(entries.get("air_version", 1), *layout))
            return open_loop_plan(frame, entries["bits_per_symbol"], air_code_rate(rate))
        if isinstance(frame, AirFormat):
            request = plan_request.parse(bytes(entries["request"]))
            if request.moves:
                plan = plan_at(frame, request, entries["tick"], entries["index"])
            else:
                plan = shared_plan(frame, request)
            same = plan.id == entries["plan_id"]
        else:
            paths, precoder = Paths(**entries["paths"]), entries["precoder"]
            modes = design(frame, paths, precoder, entries["model"], entries["cyclic"])
            exact_rate = Fraction(rate).limit_denominator()
            loading = Loading(entries["bits_per_symbol"], entries["coded_bits"], exact_rate)
            plan = modes.load(loading, entries["snr_db"], entries["extra_db"])
            same = plan.check == entries["check"]
    except (KeyError, TypeError) as error:
        raise ValueError(
            f"a plan tag lacks an entry, or has one of a wrong type: {error}"
        ) from None
    if not same:
        raise NoPlan("the plan comes out otherwise in this program than where it was described")
    return plan


def _rebuild(description: pmt.pmt_base) -> Plan | None:
    try:
        return plan_from_pmt(description)
    except NoPlan:
        return None  # the block that asked counts it, or gives up


_blocks.set_plan_builder(_rebuild)


def channel_matrix(plan: Plan, estimate: pmt.pmt_base) -> scipy.sparse.csc_matrix:
    """The H of z = H s + white noise, from a frame's plan and the value of its `estimate` tag.

    z is the channel_estimator's output, and s the MN outputs of the isfft_precoder.
    """
    if not isinstance(basis := plan._basis, AirBasis):
        raise ValueError("an estimate belongs to a plan for the air")
    shape, sections = basis.air.kernel, pmt.to_python(estimate)
    response = shape.plain_response if basis.modes else shape.flattened_response
    runs = zip(basis.air.payload_runs, shape.slot_spares, strict=True)
    places = np.concatenate([start + np.arange(size + spares) for (start, size), spares in runs])
    places -= shape.frame_origin
    lags = np.arange(-_PULSE_TAIL, basis.air.guard + _PULSE_TAIL + 1)
    taps = np.zeros((places.size, lags.size), complex)
    for section in sections:
        shapes = section["shapes"].reshape(section["delays"].size, -1)
        pulses = np.array([response(lags - delay) for delay in section["delays"]])
        later = places >= section["start"]
        knots = (places[later] - section["start"]) / _KNOT_SPACING
        rows = section["gains"].reshape(shapes.shape[1], -1)
        gains = np.array([np.interp(knots, np.arange(row.size), row) for row in rows])
        taps[later] = gains.T @ shapes.T @ pulses
    outputs, inputs = np.broadcast_arrays(places[:, None] + lags, np.arange(places.size)[:, None])
    size = shape.received_symbols - shape.frame_origin, places.size
    kept = (outputs >= 0) & (outputs < size[0])
    matrix = scipy.sparse.csc_matrix((taps[kept], (outputs[kept], inputs[kept])), size)
    return matrix @ _slot_filling(plan, shape) if any(shape.slot_spares) else matrix


def _slot_filling(plan: Plan, shape: air_format) -> scipy.sparse.csc_matrix:
    """From s to the slots' payloads and spares. The slots lie apart, so one call gives a column of
    each."""
    payloads = np.array(shape.slot_payloads)
    within = np.concatenate([np.arange(size) for size in payloads])
    columns = np.array([plan.kernel.fill_slots(within == k).real for k in range(payloads.max())])
    parts = np.split(columns.T, np.cumsum(payloads + shape.slot_spares)[:-1])
    blocks = [part[:, :size] for part, size in zip(parts, payloads, strict=True)]
    return scipy.sparse.block_diag(blocks, "csc")
