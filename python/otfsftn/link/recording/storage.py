# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a recording's bytes lie: in a file of their own, or in a tar or zip archive."""

from __future__ import annotations

import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import cast

_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, gzip.BadGzipFile, lzma.LZMAError, zlib.error)
_MAX_MEMBERS = 10_000
# A multiple of every sample size.
_BLOCK_BYTES = 1 << 19


@dataclass(frozen=True)
class Stored:
    """A run of bytes. open() gives a stream at its start, and size is None for a pipe."""

    open: Callable[[], AbstractContextManager[io.BufferedIOBase]]
    size: int | None

    def blocks(self, spans: list[tuple[int, int | None]]) -> Iterator[bytes]:
        """The bytes of each (start, stop) span, in rising order, up to where the file ends."""
        position = 0
        try:
            with self.open() as stream, suppress(EOFError):
                for start, stop in spans:
                    if start > position:
                        stream.seek(start - position, io.SEEK_CUR)
                    position = start
                    while stop is None or position < stop:
                        wanted = _BLOCK_BYTES if stop is None else stop - position
                        # Unlike read(), this keeps what comes before a cut in compressed data.
                        block = stream.read1(min(wanted, _BLOCK_BYTES))
                        if not block:
                            return
                        position += len(block)
                        yield block
        except _DAMAGE as error:
            raise ValueError(f"the archive is damaged: {error}") from None


def stored_file(path: Path) -> Stored:
    if path.is_dir():
        raise ValueError("this is a folder, not a recording")
    size = path.stat().st_size
    return Stored(lambda: path.open("rb"), size if path.is_file() else None)


@contextmanager
def _open_in_tar(path: Path, offset: int) -> Iterator[io.BufferedIOBase]:
    # extractfile() would refuse the last block of a member that is cut off.
    with tarfile.open(path) as archive:
        stream = cast(io.BufferedIOBase, archive.fileobj)
        stream.seek(offset)
        yield stream


@contextmanager
def _open_in_zip(path: Path, name: str) -> Iterator[io.BufferedIOBase]:
    with zipfile.ZipFile(path) as archive:
        try:
            stream = archive.open(name)
        except (RuntimeError, NotImplementedError) as error:
            raise ValueError(f"unpack the archive first: {error}") from None
        with stream:
            yield cast(io.BufferedIOBase, stream)


def _tar_members(path: Path) -> Iterator[tuple[str, Stored]]:
    with tarfile.open(path) as archive, suppress(tarfile.ReadError, EOFError):
        for count, member in enumerate(archive):
            if count == _MAX_MEMBERS:
                raise ValueError(f"the archive has more than {_MAX_MEMBERS} entries")
            if member.issparse():
                raise ValueError(f"unpack the archive first: {member.name!r} is a sparse file")
            if member.isfile():
                opener = partial(_open_in_tar, path, member.offset_data)
                yield member.name, Stored(opener, member.size)


def _zip_members(path: Path) -> Iterator[tuple[str, Stored]]:
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            opener = partial(_open_in_zip, path, member.filename)
            yield member.filename, Stored(opener, member.file_size)


def archive_members(path: Path) -> dict[str, Stored]:
    """The files of an archive by name, as far as it is whole. Nothing is unpacked to disk."""
    if stored_file(path).size is None:
        raise ValueError("an archive cannot be read from a pipe")
    with path.open("rb") as stream:
        is_zip = stream.read(4) == b"PK\x03\x04"
    try:
        return dict(_zip_members(path) if is_zip else _tar_members(path))
    except (*_DAMAGE, EOFError, NotImplementedError):
        raise ValueError("this is not a readable tar or zip archive") from None
