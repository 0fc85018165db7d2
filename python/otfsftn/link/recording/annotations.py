# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF annotations for the bursts that a receiver found, as Inspectrum and IQEngine show them."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._kernels import frame_fate, frame_record
from ...atomic import replacing, staging
from ...maths.frame import FrameConfig
from . import sigmf
from .stream import Recording

_GENERATOR = "gr-otfsftn"
# With these the metadata stays within what is read. Beyond them, neighbours share an annotation.
_MOST_ANNOTATIONS = 30_000
_GOOD = (frame_fate.ok, frame_fate.duplicate)
_BAD = (frame_fate.bad_payload, frame_fate.unknown_plan)
_WITHOUT_FRAMES = {
    frame_fate.bad_header: "bad header",
    frame_fate.other_version: "other air format",
    frame_fate.no_frames: "control",
    frame_fate.for_others: "for another",
    frame_fate.repair: "repairs",
}


@dataclass
class _Mark:
    """One burst or a few. The sums are over their frames."""

    start: int
    end: int
    sender: int
    kind: str
    offset: float
    bursts: int = 1
    frames: int = 0
    frames_ok: int = 0
    snr_sum: float = 0

    def join(self, later: _Mark) -> _Mark:
        self.end = max(self.end, later.end)
        self.sender = self.sender if self.sender == later.sender else -1
        self.kind = self.kind if self.kind == later.kind else "bursts"
        for name in ("bursts", "frames", "frames_ok", "snr_sum"):
            setattr(self, name, getattr(self, name) + getattr(later, name))
        return self

    def words(self) -> dict[str, str]:
        label = f"{self.frames_ok}/{self.frames} ok" if self.frames else self.kind
        parts = ["OTFS-FTN"]
        if self.sender >= 0:
            parts.append(f"sender {self.sender}")
        if self.bursts > 1:
            parts.append(f"{self.bursts} bursts")
        if self.snr_sum > 0:
            parts.append(f"SNR {10 * math.log10(self.snr_sum / self.frames):.1f} dB")
        return {"core:label": label, "core:comment": ", ".join(parts)}


class Annotations:
    def __init__(self, frame: FrameConfig) -> None:
        self._frame, self._marks = frame, list[_Mark]()
        self._bursts_each, self._last_start = 1, -1

    def add(self, records: Iterable[frame_record]) -> None:
        for record in records:
            if (start := record.burst_start) < 0:
                continue
            fate = record.fate
            if start != self._last_start:
                self._last_start, kind = start, _WITHOUT_FRAMES.get(fate, "repairs")
                end = start + record.burst_samples
                self._begin(_Mark(start, end, record.sender, kind, record.carrier_offset))
            if fate in _GOOD or fate in _BAD:
                mark = self._marks[-1]
                mark.frames, mark.frames_ok = mark.frames + 1, mark.frames_ok + (fate in _GOOD)
                mark.snr_sum += record.snr if math.isfinite(record.snr) else 0

    def _begin(self, mark: _Mark) -> None:
        marks = self._marks
        if marks and marks[-1].bursts < self._bursts_each:
            marks[-1].join(mark)
            return
        if len(marks) == _MOST_ANNOTATIONS:
            marks[:] = map(_Mark.join, marks[::2], marks[1::2])
            self._bursts_each *= 2
        marks.append(mark)

    def listed(
        self, sample_rate: float, frequency: float, samples: int | None, first: int = 0
    ) -> list[dict[str, Any]]:
        """For a recording of so many samples at this rate, whose first has this index."""
        frame, made = self._frame, []
        ratio = sample_rate / frame.sample_rate
        for mark in self._marks:
            start = max(round(mark.start * ratio), 0)
            end = min(round(mark.end * ratio), samples or 2**63)
            centre = frequency + mark.offset * frame.symbol_rate
            place = {"core:sample_start": first + start, "core:sample_count": max(end - start, 1)}
            band = {
                f"core:freq_{side}_edge": round(centre + sign * frame.bandwidth / 2)
                for side, sign in (("lower", -1), ("upper", 1))
            }
            made.append(place | band | mark.words() | {"core:generator": _GENERATOR})
        return made


def metadata_file(recording: Recording) -> Path:
    """That of a recording which can be annotated where it lies."""
    meta = recording.files[0] if recording.files else Path()
    if meta.suffix.lower() != sigmf.META_SUFFIX or not meta.is_file():
        raise ValueError(
            "--annotate writes into the .sigmf-meta file of a SigMF pair: for another form, add "
            "--record NAME.sigmf-meta, which makes such a copy"
        )
    _document(meta)
    with staging(meta):
        return meta


def _has_start(annotation: Any) -> bool:
    start = annotation.get("core:sample_start") if isinstance(annotation, dict) else None
    return isinstance(start, int | float)


def _document(meta: Path) -> dict[str, Any]:
    try:
        document: dict[str, Any] = json.loads(meta.read_bytes())
        json.dumps(document, allow_nan=False)
    except ValueError as error:
        raise ValueError(f"{meta} could not be written again as it is: {error}") from None
    others = document.get("annotations") or []
    if not (isinstance(others, list) and all(map(_has_start, others))):
        raise ValueError(f"each annotation in {meta} must be an object with a core:sample_start")
    return document | {"annotations": others}


def annotate(
    recording: Recording, annotations: Annotations, rate: float, frequency: float | None
) -> None:
    """Those of an earlier run are replaced, and all else stays."""
    document = _document(meta := metadata_file(recording))
    kept = [a for a in document["annotations"] if a.get("core:generator") != _GENERATOR]
    # Writers differ on whether an index includes core:offset. Its captures show which this does.
    offset = int(document["global"].get("core:offset") or 0)
    starts = [capture.get("core:sample_start") or 0 for capture in document.get("captures") or []]
    first = offset if all(start >= offset for start in starts) else 0
    centre = (frequency or recording.frequency or 0) if recording.frequency else 0
    own = annotations.listed(recording.sample_rate or rate, centre, recording.samples, first)
    document["annotations"] = sorted(kept + own, key=lambda a: a["core:sample_start"])
    if len(text := sigmf.encoded(document)) > sigmf.MAX_METADATA_BYTES:
        raise ValueError(
            f"annotations would take {meta} past the limit of {sigmf.MAX_METADATA_BYTES >> 20} MiB"
        )
    with replacing(meta) as temporary:
        temporary.write_bytes(text)
