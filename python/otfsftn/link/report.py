# SPDX-License-Identifier: GPL-3.0-or-later
"""What a received file's run came to, for people and as JSON."""

from __future__ import annotations

import json
import math
import sys
from dataclasses import dataclass, field
from typing import Any

from .transfer import Reassembler

_RANGES_SHOWN = 10


def json_safe(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null, at any depth."""
    if isinstance(value, dict):
        return {key: json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_safe(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True)
class Report:
    """airtime is in seconds and bandwidth in Hz. extra adds keys to the JSON."""

    file: Reassembler
    frames: int
    frames_ok: int
    evm_db: float
    airtime: float
    bandwidth: float
    extra: dict[str, Any] = field(default_factory=dict)

    @property
    def bits_per_s_per_hz(self) -> float:
        """The file's bits that arrived, so that every header, pad and prefix counts against it."""
        used = self.airtime * self.bandwidth
        return 8 * self.file.received_bytes / used if used else 0.0

    def to_json(self) -> str:
        figures = {
            "frames": self.frames,
            "frames_ok": self.frames_ok,
            "evm_db": self.evm_db,
            "bits_per_s_per_hz": self.bits_per_s_per_hz,
            "bytes": self.file.identity.size if self.file.identity else None,
            "bytes_ok": self.file.received_bytes,
            "whole": self.file.whole,
            "missing": self.file.missing,
        }
        return json.dumps(json_safe(figures | self.extra), allow_nan=False)

    def summary(self) -> str:
        evm = f"EVM {self.evm_db:.1f} dB" if math.isfinite(self.evm_db) else "no EVM"
        outcome = ", file checked" if self.file.whole else ""
        return (
            f"{self.frames_ok} of {self.frames} frames, {evm}, "
            f"{self.bits_per_s_per_hz:.3f} bit/s/Hz, {self.file.received_bytes} bytes{outcome}"
        )

    def loss(self) -> str:
        """Why the file is not whole."""
        missing, identity = self.file.missing, self.file.identity
        if self.file.complete:
            return "every byte arrived, but the file's checksum is wrong"
        if not (missing and identity):
            return "no part of a file arrived"
        ranges = ", ".join(f"{first}-{last}" for first, last in missing[:_RANGES_SHOWN])
        if len(missing) > _RANGES_SHOWN:
            ranges += f" and {len(missing) - _RANGES_SHOWN} more ranges (--json lists all)"
        lost = identity.size - self.file.received_bytes
        return f"{lost} of {identity.size} bytes are missing: {ranges}"

    def show(self, as_json: bool) -> int:
        """Prints the figures, and any faults and loss on stderr. Returns the exit status."""
        stream = sys.stderr if self.file.goes_to_stdout else sys.stdout
        print(self.to_json() if as_json else self.summary(), file=stream)
        for advice in self.extra.get("faults", {}).values():
            print(advice, file=sys.stderr)
        if not self.file.whole:
            print(f"{self.loss()}; the output was not written", file=sys.stderr)
        return 0 if self.file.whole else 1
