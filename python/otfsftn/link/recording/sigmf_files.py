# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds a SigMF recording's samples: beside its metadata, through a collection or in an archive."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from . import sigmf
from .pipe import Until
from .storage import Stored, stored_file
from .stream import Recording, choose

# The file of a name, if there is one: on disk, or in an archive.
_Find = Callable[[Path], Stored | None]


def sibling(path: Path, suffix: str, exists: Callable[[Path], object] = os.path.exists) -> Path:
    """The file of the same stem with this suffix, in any usual letter case. If none exists, it is
    in the case of path's own."""
    if path.suffix.lower() == suffix:
        return path
    cases = [suffix, suffix.upper(), suffix.title(), suffix.replace("sigmf", "SigMF")]
    names = [path.with_suffix(case) for case in (cases[path.suffix.isupper()], *cases)]
    return next(filter(exists, names), names[0])


def _text(find: _Find, name: Path) -> bytes:
    if not (stored := find(name)):
        raise ValueError(f"{name.name} is missing; to read the samples alone, pass --format")
    # One byte past the limit is enough for it to be refused.
    return stored.peek(limit := sigmf.MAX_METADATA_BYTES + 1).head(limit)


def _pair(find: _Find, name: Path) -> Recording:
    by_data = name.suffix.lower() == sigmf.DATA_SUFFIX
    meta = sibling(name, sigmf.META_SUFFIX, find)
    metadata = sigmf.parse_metadata(_text(find, meta))
    data = sibling(name, sigmf.DATA_SUFFIX, find)
    if metadata.dataset and not by_data:
        data = name.parent / metadata.dataset
    if not (stored := find(data)):
        raise ValueError(f"its samples, {data.name}, are missing")
    if metadata.headers or metadata.trailing_bytes:
        stored = stored.seekable()
    return replace(Recording.interleaved(stored, metadata), files=(meta, data))


def _collection(find: _Find, name: Path, select: str | None) -> Recording:
    names = sigmf.parse_collection(_text(find, name))
    chosen = choose(names if select else names[:1], select, "recordings")
    # An archive keeps each recording in a folder of its own.
    meta = Path(chosen + sigmf.META_SUFFIX)
    places = [name.parent / meta, name.parent / chosen / meta.name]
    places = [sibling(place.with_suffix(name.suffix), meta.suffix, find) for place in places]
    if not (found := next(filter(find, places), None)):
        raise ValueError(f"its recording {meta.name!r:.80} is missing")
    recording = _pair(find, found)
    if len(names) == 1 or select:
        return recording
    note = f"read {chosen!r}, the first of {len(names)} recordings; --select names another"
    return replace(recording, notes=(note,))


def open_on_disk(path: Path, select: str | None, until: Until | None = None) -> Recording:
    """Either file of a pair, or a collection."""

    def find(name: Path) -> Stored | None:
        return stored_file(name, until) if os.path.exists(name) else None

    if path.suffix.lower() == sigmf.COLLECTION_SUFFIX:
        return _collection(find, path, select)
    return _pair(find, path)


def open_archived(members: Mapping[str, Stored], select: str | None) -> Recording:
    files = {Path(name): stored for name, stored in members.items()}
    collections = [name for name in files if name.suffix.lower() == sigmf.COLLECTION_SUFFIX]
    if len(collections) == 1:
        return replace(_collection(files.get, collections[0], select), files=())
    metas = [name for name in files if name.suffix.lower() == sigmf.META_SUFFIX]
    if not metas:
        raise ValueError(f"the archive has no {sigmf.META_SUFFIX} file; is it cut off?")
    names = {meta.stem: meta for meta in metas}
    if len(names) < len(metas):
        names = {str(meta.with_suffix("")): meta for meta in metas}
    return replace(_pair(files.get, names[choose(list(names), select, "recordings")]), files=())
