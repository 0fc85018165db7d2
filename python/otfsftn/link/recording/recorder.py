# SPDX-License-Identifier: GPL-3.0-or-later
"""A radio's samples as SigMF, written so that whatever ends the program leaves them readable."""

from __future__ import annotations

import os
import tarfile
import time
from collections.abc import Mapping
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...atomic import naming, replacing, staging
from . import sigmf
from .format import SampleFormat
from .sigmf_files import sibling
from .writer import tar_header

#: The sample types that are written, with SigMF's names for them.
RECORDED_TYPES = {"cf32": "cf32_le", "sc16": "ci16_le"}
# An archive's metadata comes first, so that one which is cut off can be read. It is written again
# within this room, which some 4000 overflows fill.
_METADATA_ROOM = 1 << 20
# With these the metadata stays within what is read. One takes up to 170 bytes.
_MOST_CAPTURES = 30_000
# Beyond so many captures, the metadata is written again only once in so many seconds of signal.
_FEW_CAPTURES, _UPDATE_SECONDS = 100, 1.0
_OTHER_FORMS = (".wav", ".npy", ".npz", ".mat", ".gz", ".xz", ".zip", sigmf.COLLECTION_SUFFIX)


def recorded_names(name: str) -> tuple[Path, ...]:
    """An archive, or a pair's metadata and samples. A name without SigMF's ending gets them."""
    path, suffix = Path(name), Path(name).suffix.lower()
    if suffix == sigmf.ARCHIVE_SUFFIX:
        return (path,)
    if name == "-" or not path.name or suffix in _OTHER_FORMS or SampleFormat.find(suffix[1:]):
        raise ValueError(
            f"{name}: a radio is recorded as SigMF, so end the name in .sigmf-meta or .sigmf"
        )
    if suffix not in (sigmf.META_SUFFIX, sigmf.DATA_SUFFIX):
        path = Path(name + sigmf.META_SUFFIX)
    return sibling(path, sigmf.META_SUFFIX), sibling(path, sigmf.DATA_SUFFIX)


class _Pair:
    def __init__(self, meta: Path, data: Path, metadata: bytes) -> None:
        self._meta, self.path = meta, data
        self.describe(metadata)
        self.file = data.open("wb", buffering=0)

    def describe(self, metadata: bytes, is_last: bool = False) -> None:
        with replacing(self._meta) as temporary:
            temporary.write_bytes(metadata)

    def grown(self) -> None:
        pass


class _Archive:
    def __init__(self, path: Path, metadata: bytes) -> None:
        self.path, self._stem = path, f"{path.stem}/{path.stem}"
        self.file = path.open("wb", buffering=0)
        self._metadata_at = self.file.write(self._header(sigmf.META_SUFFIX, _METADATA_ROOM))
        self.describe(metadata)
        self._header_at = self.file.seek(self._metadata_at + _METADATA_ROOM)
        self._start = self._header_at + self.file.write(self._header(sigmf.DATA_SUFFIX, 0))

    def _header(self, suffix: str, size: int) -> bytes:
        return tar_header(self._stem + suffix, size)

    def describe(self, metadata: bytes, is_last: bool = False) -> None:
        if fits := len(metadata) <= _METADATA_ROOM:
            os.pwrite(self.file.fileno(), metadata.ljust(_METADATA_ROOM), self._metadata_at)
        if is_last:
            self.grown()
            # Of two members with one name, the later counts.
            late = b"" if fits else self._header(sigmf.META_SUFFIX, len(metadata)) + metadata
            for part in (b"", late, bytes(2 * tarfile.BLOCKSIZE)):
                _write(self.file, part + bytes(-(self.file.tell() + len(part)) % tarfile.BLOCKSIZE))

    def grown(self) -> None:
        header = self._header(sigmf.DATA_SUFFIX, self.file.tell() - self._start)
        os.pwrite(self.file.fileno(), header, self._header_at)


def _write(file: Any, data: Any) -> None:
    left = memoryview(data).cast("B")
    while left:
        left = left[file.write(left) :]


class Recorder:
    """Its files have their own names from the first sample on, and stay whatever happens.

    Each overflow begins a capture, whose core:global_index counts the samples that were lost too.
    `fields` adds to the global object. Unless the samples are_live, no date is made up for them.
    """

    def __init__(
        self,
        name: str,
        sample_rate: float,
        parameters: Mapping[str, Any],
        frequency: float | None,
        sample_type: str = "cf32",
        fields: Mapping[str, Any] | None = None,
        are_live: bool = True,
    ) -> None:
        self.document = sigmf.new_document(sample_rate, parameters, frequency)
        self.document["global"] |= {"core:datatype": RECORDED_TYPES[sample_type], **(fields or {})}
        self.names, self._rate = recorded_names(name), sample_rate
        self._is_float = sample_type == "cf32"
        for path in self.names:
            if path.exists() and not path.is_file():
                raise ValueError(f"{path} is not a plain file")
        self._are_live, self._began_ns = are_live, 0
        self._stamp: tuple[int, int, float] | None = None  # a sample, and the radio's time of it
        self._is_stale, self._described_at = False, 0
        self._files: _Pair | _Archive | None = None
        #: Those that were written, and those that the radio lost between them.
        self.samples = self.lost = self.overflows = 0
        # A name that cannot be written is refused now, and an earlier recording stays until the
        # first sample comes.
        for path in self.names:
            with staging(path):
                pass

    @property
    def has_times(self) -> bool:
        return self._stamp is not None

    def note_time(self, seconds: int, fraction: float) -> None:
        """The radio's time of the next sample."""
        if self._stamp:
            sample, before, part = self._stamp
            passed = round((seconds - before + fraction - part) * self._rate)
            if (lost := passed - (self.samples - sample)) > 0:
                self._note_gap(lost)
        elif self._are_live:
            began = seconds + fraction - self.samples / self._rate
            self.document["captures"][0]["otfsftn:radio_time"] = began
        self._stamp = self.samples, seconds, fraction

    def _note_gap(self, lost: int) -> None:
        captures = self.document["captures"]
        if len(captures) == _MOST_CAPTURES:
            raise ValueError(
                f"the radio has overflowed {_MOST_CAPTURES} times: lower the sample rate"
            )
        self.lost, self.overflows, self._is_stale = self.lost + lost, self.overflows + 1, True
        tuning = {key: captures[0][key] for key in ["core:frequency"] if key in captures[0]}
        captures.append({"core:sample_start": self.samples, **tuning, **self._place()})

    def _place(self) -> dict[str, Any]:
        place: dict[str, Any] = {"core:global_index": self.samples + self.lost}
        if self._are_live:
            passed = round((self.samples + self.lost) / self._rate * 1e9)
            seconds, nanoseconds = divmod(self._began_ns + passed, 10**9)
            date = datetime.fromtimestamp(seconds, timezone.utc)
            place["core:datetime"] = f"{date:%Y-%m-%dT%H:%M:%S}.{nanoseconds // 1000:06}Z"
        return place

    def _open(self, first: int) -> _Pair | _Archive:
        self._began_ns = time.time_ns() - round(first / self._rate * 1e9)
        self.document["captures"][0] |= self._place()
        metadata, path = sigmf.encoded(self.document), self.names[0]
        return _Pair(path, self.names[1], metadata) if self.names[1:] else _Archive(path, metadata)

    def write(self, samples: NDArray[np.complex64]) -> None:
        with naming(self.names[-1]):
            self._files = files = self._files or self._open(samples.size)
            is_due = self.samples - self._described_at > _UPDATE_SECONDS * self._rate
            if self._is_stale and (self.overflows < _FEW_CAPTURES or is_due):
                files.describe(sigmf.encoded(self.document))
                self._is_stale, self._described_at = False, self.samples
            parts = np.ascontiguousarray(samples, "<c8").view("<f4")
            if not self._is_float:
                parts = np.clip(np.round(np.nan_to_num(parts) * 32768), -32768, 32767).astype("<i2")
            _write(files.file, parts.data)
            self.samples += samples.size
            files.grown()

    def close(self) -> None:
        if files := self._files:
            with naming(self.names[-1]), files.file:
                files.describe(sigmf.encoded(self.document), is_last=True)
