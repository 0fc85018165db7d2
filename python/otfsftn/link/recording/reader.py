# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells which form a recording has, by its first bytes or else by its name, and opens it."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from pathlib import Path

from . import arrays, file_meta, sigmf, sigmf_files, wav
from .format import SampleFormat, evident_format
from .pipe import Until
from .storage import Stored, archive_members, as_path, stored_file
from .stream import Metadata, Recording, choose, require_frequency, require_sample_rate

_ARCHIVE_MAGIC = re.compile(rb"PK\x03\x04|\x1f\x8b\x08[\0\x08]|\xfd7zXZ\0|.{257}ustar", re.DOTALL)
_MAGIC_BYTES = 512
_PROBES = 16
_PROBE_BYTES = 8192


def _probe(stored: Stored) -> bytes:
    """Pieces from all over a file, for it may begin with silence. Of a pipe, its beginning."""
    if not stored.size:
        return stored.taken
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


def _open_raw(stored: Stored, suffix: str, given: SampleFormat | None) -> Recording:
    declared = given or SampleFormat.find(suffix[1:])
    if not declared:
        stored = stored.peek(_PROBES * _PROBE_BYTES)
        if stored.size is None and not stored.taken:
            return Recording(lambda: iter(()), Metadata(SampleFormat.parse("cf32")))
        # Version 0.1.0 wrote cf32 under these names.
        if suffix in (".wav", ".npy", ".mat") and str(evident_format(_probe(stored))) != "cf32":
            raise ValueError(f"it has no {suffix} header; if the samples are raw, pass --format")
    found = _raw_format(stored, declared)
    notes = [] if declared else [f"read as {found}, going by its contents"]
    return Recording.interleaved(stored, Metadata(found), *notes)


def _open_archive(stored: Stored, select: str | None) -> Recording:
    # macOS adds a "._" companion to each file that it archives.
    members = {
        n: m for n, m in archive_members(stored).items() if not Path(n).name.startswith("._")
    }
    if members and all(name.lower().endswith(".npy") for name in members):
        named = {name[: -len(".npy")]: member for name, member in members.items()}
        return arrays.open_npy(named[choose(list(named), select, "arrays")])
    return sigmf_files.open_archived(members, select)


def _open_detached(path: Path, stored: Stored) -> Recording | None:
    """A File Meta Sink's samples with their .hdr file, by the name of either."""
    if by_header := path.suffix.lower() == file_meta.HEADER_SUFFIX:
        other = path.with_suffix("")
    else:
        other = sigmf_files.sibling(Path(f"{path}.data"), file_meta.HEADER_SUFFIX)
    if not (by_header or os.path.isfile(other)):
        return None
    headers = stored.seekable() if by_header else stored_file(other)
    if not file_meta.MAGIC.match(headers.head(_MAGIC_BYTES)):
        return None
    samples = stored_file(other) if by_header else stored
    return replace(file_meta.open_file_meta(samples, headers), files=(other,))


def _open(
    path: Path, given: SampleFormat | None, select: str | None, until: Until | None
) -> Recording:
    if not os.path.lexists(path) and os.path.isfile(f"{path}{sigmf.META_SUFFIX}"):
        path = Path(f"{path}{sigmf.META_SUFFIX}")
    stored, suffix = stored_file(path, until), path.suffix.lower()
    if suffix == sigmf.COLLECTION_SUFFIX:
        return sigmf_files.open_on_disk(path, select, until)
    # With its type given, a SigMF data file that has lost its metadata is a raw file.
    paired = suffix == sigmf.META_SUFFIX or (
        suffix == sigmf.DATA_SUFFIX
        and (not given or sigmf_files.sibling(path, sigmf.META_SUFFIX).exists())
    )
    stored = stored if paired else stored.peek(_MAGIC_BYTES)
    head = b"" if paired else stored.head(_MAGIC_BYTES)
    archived = path.name.lower().endswith((sigmf.ARCHIVE_SUFFIX, *sigmf.COMPRESSED_SUFFIXES))
    if archived or _ARCHIVE_MAGIC.match(head):
        return _open_archive(stored, select)
    if arrays.MAT_MAGIC.match(head):
        return arrays.open_mat(stored.seekable(), select)
    if select is not None:
        raise ValueError("--select is for collections, archives and .mat files, and this is none")
    if paired:
        return sigmf_files.open_on_disk(path, None, until)
    if detached := _open_detached(path, stored):
        return detached
    for magic, open_form in (
        (wav.MAGIC, wav.open_wav),
        (arrays.NPY_MAGIC, arrays.open_npy),
        (file_meta.MAGIC, file_meta.open_file_meta),
    ):
        if magic.match(head):
            return open_form(stored.seekable())
    return _open_raw(stored, suffix, given)


def open_recording(
    path: str | os.PathLike[str],
    sample_format: str | None = None,
    sample_rate: float | None = None,
    centre: float | None = None,
    select: str | None = None,
    until: Until | None = None,
) -> Recording:
    """Open a recording of any form. The path - is standard input.

    A raw file's type comes from sample_format, else from its extension, else from its contents.
    sample_rate and centre are the rate and the frequency in Hz at which it was recorded, and
    override stored ones. select names one of several recordings or variables in the file.
    A pipe ends early once until returns true, which is given the seconds of its present silence.
    """
    given = None if sample_format is None else SampleFormat.parse(sample_format)
    rate = None if sample_rate is None else require_sample_rate(sample_rate)
    centres = () if centre is None else ((0, require_frequency(centre, "the centre")),)
    try:
        recording = _open(as_path(path), given, select, until)
        metadata, notes = recording.metadata, list(recording.notes)
        if given and given != metadata.sample_format:
            raise ValueError(f"the file says {metadata.sample_format}, but --format says {given}")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if metadata.channels > 1:
        notes.append(f"read the first of {metadata.channels} channels")
    if rate and metadata.sample_rate not in (None, rate):
        notes.append(f"read at {rate:.10g} S/s, not the stored {metadata.sample_rate:.10g} S/s")
    if centres and recording.frequency not in (None, centre):
        notes.append(f"centred on {centre:.10g} Hz, not the stored {recording.frequency:.10g} Hz")
    metadata = replace(
        metadata, sample_rate=rate or metadata.sample_rate, centres=centres or metadata.centres
    )
    return replace(recording, metadata=metadata, notes=tuple(notes))
