# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading a recording of any length: raw samples, a SigMF pair or a SigMF archive."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from . import sigmf
from .format import SampleFormat, evident_format
from .resampler import Samples, resample, resampling_ratio
from .storage import Stored, archive_members, stored_file

_PROBES = 16
_PROBE_BYTES = 8192


@dataclass(frozen=True)
class Recording:
    """An opened recording. notes says, for the user, what was assumed or left out."""

    _samples: Stored
    _metadata: sigmf.Metadata
    notes: tuple[str, ...]

    @property
    def sample_rate(self) -> float | None:
        """In samples per second, or None if neither the file nor the caller gave it."""
        return self._metadata.sample_rate

    @property
    def parameters(self) -> dict[str, Any] | None:
        """What a RecordingWriter stored, or None."""
        return self._metadata.parameters

    @property
    def sample_format(self) -> str:
        return str(self._metadata.sample_format)

    def chunks(self, sample_rate: float | None = None) -> Iterator[Samples]:
        """The samples from the start, resampled to sample_rate if both rates are known."""
        if sample_rate is None or self.sample_rate is None:
            return self._read()
        ratio = resampling_ratio(self.sample_rate, sigmf.require_sample_rate(sample_rate))
        return self._read() if ratio == 1 else resample(self._read(), ratio)

    def _read(self) -> Iterator[Samples]:
        metadata, partial_sample = self._metadata, b""
        for block in self._samples.blocks(metadata.spans(self._samples.size)):
            data = partial_sample + block
            whole = len(data) - len(data) % metadata.stride
            partial_sample = data[whole:]
            if whole:
                samples = metadata.sample_format.decode(data[:whole])
                yield np.ascontiguousarray(samples[:: metadata.channels])


def _read_metadata(stored: Stored) -> sigmf.Metadata:
    # One byte past the limit is enough for it to be refused.
    limit = sigmf.MAX_METADATA_BYTES + 1
    stop = limit if stored.size is None else min(stored.size, limit)
    return sigmf.parse_metadata(b"".join(stored.blocks([(0, stop)])))


def _sibling(path: Path, suffix: str) -> Path:
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def _open_pair(path: Path) -> tuple[Stored, sigmf.Metadata]:
    given, by_data = stored_file(path), path.suffix.lower() == sigmf.DATA_SUFFIX
    meta_path = _sibling(path, sigmf.META_SUFFIX) if by_data else path
    if not meta_path.exists():
        raise ValueError(f"{meta_path.name} is missing; to read the samples alone, pass --format")
    metadata = _read_metadata(stored_file(meta_path))
    if by_data:
        return given, metadata
    data_path = _sibling(path, sigmf.DATA_SUFFIX)
    if metadata.dataset:
        data_path = path.parent / metadata.dataset
    if not data_path.is_file():
        raise ValueError(f"its samples, {data_path.name}, are missing")
    return stored_file(data_path), metadata


def _open_archive(path: Path) -> tuple[Stored, sigmf.Metadata]:
    members = {PurePosixPath(name): stored for name, stored in archive_members(path).items()}
    # macOS adds a "._" companion to each file that it archives.
    names = [n for n in members if n.suffix == sigmf.META_SUFFIX and not n.name.startswith("._")]
    if not names:
        raise ValueError(f"the archive has no {sigmf.META_SUFFIX} file; is it cut off?")
    if len(names) > 1:
        raise ValueError(f"the archive holds {len(names)} recordings: unpack it and name one")
    metadata = _read_metadata(members[names[0]])
    data_name = names[0].parent / (metadata.dataset or names[0].stem + sigmf.DATA_SUFFIX)
    if data_name not in members:
        raise ValueError(f"the archive lacks its samples, {data_name.name!r}")
    return members[data_name], metadata


def _probe(stored: Stored) -> bytes:
    """Pieces from all over a file, for it may begin with silence. Nothing from a pipe."""
    if not stored.size:
        return b""
    spacing = max(stored.size // _PROBES // _PROBE_BYTES, 1) * _PROBE_BYTES
    starts = range(0, stored.size, spacing)
    return b"".join(stored.blocks([(start, start + _PROBE_BYTES) for start in starts]))


def _raw_format(stored: Stored, declared: SampleFormat | None) -> SampleFormat:
    evident = evident_format(_probe(stored))
    if declared is None:
        if evident is None:
            raise ValueError(
                "neither the name nor the contents tell the sample type: pass --format, "
                "such as sc16 (rx_samples_to_file's default) or cf32 (GNU Radio's File Sink)"
            )
        return evident
    # Other types can pass for one of those that can be told apart.
    if evident and evident != declared and str(declared) in ("cf32", "cf64", "sc16"):
        raise ValueError(
            f"the samples look like {evident}, not {declared}: pass --format {evident}"
        )
    return declared


def _open(path: Path, given: SampleFormat | None) -> tuple[Stored, sigmf.Metadata, list[str]]:
    suffix = path.suffix.lower()
    # With its type given, a SigMF data file that has lost its metadata is a raw file.
    raw_data = (
        given and suffix == sigmf.DATA_SUFFIX and not _sibling(path, sigmf.META_SUFFIX).exists()
    )
    if path.name.lower().endswith((sigmf.ARCHIVE_SUFFIX, *sigmf.COMPRESSED_SUFFIXES)):
        stored, metadata = _open_archive(path)
    elif suffix in (sigmf.META_SUFFIX, sigmf.DATA_SUFFIX) and not raw_data:
        stored, metadata = _open_pair(path)
    else:
        stored, declared = stored_file(path), given or SampleFormat.find(suffix[1:])
        found = _raw_format(stored, declared)
        notes = [] if declared else [f"read as {found}, going by its contents"]
        return stored, sigmf.Metadata(found), notes
    if given and given != metadata.sample_format:
        raise ValueError(f"the metadata says {metadata.sample_format}, but --format says {given}")
    channels = metadata.channels
    return stored, metadata, [f"read the first of {channels} channels"] if channels > 1 else []


def open_recording(
    path: str | os.PathLike[str],
    sample_format: str | None = None,
    sample_rate: float | None = None,
) -> Recording:
    """Open raw samples, either file of a SigMF pair, or a SigMF archive.

    A raw file's type comes from sample_format, else from its extension, else from its contents.
    sample_rate is the rate at which it was recorded, and overrides a stored one.
    """
    given = None if sample_format is None else SampleFormat.parse(sample_format)
    rate = None if sample_rate is None else sigmf.require_sample_rate(sample_rate)
    try:
        stored, metadata, notes = _open(Path(path), given)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if rate and metadata.sample_rate not in (None, rate):
        notes.append(f"read at {rate:.10g} S/s, not the stored {metadata.sample_rate:.10g} S/s")
    metadata = replace(metadata, sample_rate=rate or metadata.sample_rate)
    return Recording(stored, metadata, tuple(notes))
