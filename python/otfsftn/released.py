# SPDX-License-Identifier: GPL-3.0-or-later
"""The names of earlier versions that have moved. Nothing in the package uses them."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from . import _blocks, _kernels, kernels
from .blocks import channel, tags
from .maths import Plan, allocation, bases, modes, plan
from .modem import air_basis, chooser, forced_policy, plans
from .modem.refusals import count_refusal

_RENAMED: dict[Any, dict[str, Any]] = {
    _kernels: {
        "air_plan": _kernels.frame_plan,
        "air_version": 1,
        "burst_detector": _kernels.frame_synchronizer,
        "burst_receiver": _kernels.receiver,
        "burst_report": _kernels.frame_report,
        "burst_status": _kernels.frame_status,
        "burst_sender": _kernels.transmitter,
    },
    kernels: {"burst_report": _kernels.frame_report},
    air_basis: {"CODE_RATES": air_basis.code_rates(1)},
    _blocks: {
        "burst_decoder": _blocks.receiver_back,
        "burst_encoder": _blocks.fused_transmitter,
        "burst_synchronizer": _blocks.receiver_front,
    },
    Plan: {
        "amplitudes": property(lambda self: self.kernel.amplitudes, doc="See `kernel`."),
        "rate_index": property(lambda self: self.kernel.rate_index, doc="See `kernel`."),
    },
    allocation.Loading: {"chosen": staticmethod(plans.air_loading)},
    bases: {"Basis": plan.Basis},
    chooser: {"measured_paths": forced_policy.measured_paths},
    channel: {"paths_from_pmt": tags.paths_from_pmt},
    modes: {"coded_bits_for_rate": allocation.coded_bits_for_rate},
}
for _owner, _names in _RENAMED.items():
    for _name, _value in _names.items():
        setattr(_owner, _name, _value)


class ReceiverPlanner:
    """Learns the plans that the far transmitter announces, and asks for plans if told to."""

    def __init__(self, air: plans.AirFormat, receiver: _kernels.receiver) -> None:
        self._air, self._receiver = air, receiver
        self._chooser: chooser.PlanChooser | None = None
        self.counts = {"refused": 0}

    def ask_for(self, precoder: str, loading: allocation.Loading) -> None:
        settings = self._air, self._receiver, precoder, loading
        self._chooser = None if precoder == "none" else chooser.PlanChooser(*settings)

    def step(self, receptions: Sequence[_kernels.reception]) -> bytes | None:
        for heard in receptions:
            if heard.announcement:
                self._accept(heard.announcement)
            if self._chooser:
                self._chooser.observe(heard)
        return self._chooser.request() if receptions and self._chooser else None

    def _accept(self, announcement: bytes) -> None:
        try:
            request = _kernels.plan_request.parse(announcement)
            self._receiver.add_plan(plans.plans_of(self._air, request))
        except ValueError as error:
            count_refusal(self.counts, "refused", f"an announcement was ignored: {error}")


def _link_names() -> dict[str, Any]:
    from .link.chain_link import ChainLink
    from .link.lockstep_link import LockstepLink
    from .link.runner import pdu_size, send_over

    def send_file(source: Any, target: Any, plans: Any) -> Any:
        return send_over(ChainLink(plans, target.add), source, target)

    def send_through_modem(
        source: Any, target: Any, modem: Any, channel: Any, snr_db: float, frames_per_draw: int = 0
    ) -> Any:
        link = LockstepLink(modem, target.add, channel, snr_db, frames_per_draw)
        return send_over(link, source, target)

    def file_pdu(source: Any, capacity: int) -> Any:
        return source.next_payload(pdu_size(capacity, source.min_payload))

    return {"PaperLink": ChainLink} | {
        f.__name__: f for f in (send_file, send_through_modem, file_pdu)
    }


class _MovedModules:
    """Makes each module that has moved when it is imported, from what it held."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if self._held_by(name) else None  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        held = self._held_by(module.__name__)()
        vars(module).update({name: held[name] for name in held if not name.startswith("__")})

    @staticmethod
    def _held_by(name: str) -> Any:
        short = name.removeprefix(f"{__package__}.") if name.startswith(f"{__package__}.") else ""
        if short.removeprefix("link.recording_") in (
            "format",
            "resampler",
            "sigmf",
            "storage",
            "writer",
        ):
            return lambda: vars(importlib.import_module(name.replace("recording_", "recording.")))
        return {
            "link.modem_link": _link_names,
            "link.paper_link": _link_names,
            "modem.planner": lambda: {"ReceiverPlanner": ReceiverPlanner},
        }.get(short)


sys.meta_path.append(_MovedModules())  # type: ignore[arg-type]
