# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a recording's bytes lie: in a file, in a pipe, or in a tar or zip archive."""

from __future__ import annotations

import gzip
import io
import lzma
import os
import stat
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import cast

from ...atomic import naming_temporary
from .pipe import Until, open_pipe

STANDARD = Path("-")  # standard input or output
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, gzip.BadGzipFile, lzma.LZMAError, zlib.error)
_MAX_MEMBERS = 10_000
_MAX_SPOOLED_BYTES = 4 << 30
# A multiple of every sample size.
_BLOCK_BYTES = 1 << 19


@dataclass(frozen=True)
class Stored:
    """A run of bytes. open() gives a stream at its start.

    size is None for a pipe, which can be read once. taken is what has been read from it already.
    """

    open: Callable[[], AbstractContextManager[io.BufferedIOBase]]
    size: int | None
    taken: bytes = b""

    def blocks(self, spans: list[tuple[int, int | None]]) -> Iterator[bytes]:
        """The bytes of each (start, stop) span, in rising order, up to where the file ends."""
        position = 0
        if self.taken:
            yield self.taken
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

    def head(self, count: int) -> bytes:
        """The first count bytes. Of a pipe, only those that peek() has taken."""
        if self.size is None:
            return self.taken[:count]
        return b"".join(self.blocks([(0, min(count, self.size))]))

    def peek(self, count: int) -> Stored:
        """The same bytes, with head(count) at hand even from a pipe."""
        if self.size is not None:
            return self
        stream = cast(io.BufferedIOBase, self.open())
        return Stored(lambda: stream, None, self.taken + stream.read(count - len(self.taken)))

    def seekable(self) -> Stored:
        """The same bytes, which from a pipe are first copied to a nameless temporary file."""
        if self.size is not None:
            return self
        spool = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (it lives as long as the result)
        for block in self.blocks([(0, None)]):
            with naming_temporary():
                while block:
                    block = block[spool.write(block) :]
            if spool.tell() > _MAX_SPOOLED_BYTES:
                raise ValueError(
                    f"only raw samples may pass {_MAX_SPOOLED_BYTES >> 30} GiB in a pipe"
                )
        return Stored(lambda: open(f"/dev/fd/{spool.fileno()}", "rb"), spool.tell())


def as_path(name: str | os.PathLike[str]) -> Path:
    """Keeps ./- apart from -, which Path() does not."""
    path = Path(name)
    return path.absolute() if path == STANDARD and os.fspath(name) != "-" else path


def stored_file(path: Path, until: Until | None = None) -> Stored:
    if path == STANDARD:
        if os.isatty(0):
            raise ValueError("standard input is a terminal: pipe the samples in")
        if not os.path.isfile(path := Path("/dev/stdin")):
            return Stored(lambda: open_pipe(0, until), None)
    status = os.stat(path)
    if stat.S_ISDIR(status.st_mode):
        raise ValueError("this is a folder, not a recording")
    if not stat.S_ISREG(status.st_mode):
        return Stored(lambda: open_pipe(path, until), None)
    return Stored(lambda: path.open("rb"), status.st_size)


@contextmanager
def _open_in_tar(stored: Stored, offset: int) -> Iterator[io.BufferedIOBase]:
    # extractfile() would refuse the last block of a member that is cut off.
    with stored.open() as file, tarfile.open(fileobj=file) as archive:
        stream = cast(io.BufferedIOBase, archive.fileobj)
        stream.seek(offset)
        yield stream


@contextmanager
def _open_in_zip(stored: Stored, name: str) -> Iterator[io.BufferedIOBase]:
    with stored.open() as file, zipfile.ZipFile(file) as archive:
        try:
            stream = archive.open(name)
        except (RuntimeError, NotImplementedError) as error:
            raise ValueError(f"unpack the archive first: {error}") from None
        except OSError:
            raise zipfile.BadZipFile(f"{name!r} lies outside it") from None
        with stream:
            yield cast(io.BufferedIOBase, stream)


def _tar_members(stored: Stored, file: io.BufferedIOBase) -> Iterator[tuple[str, Stored]]:
    with tarfile.open(fileobj=file) as archive, suppress(tarfile.ReadError, EOFError):
        for count, member in enumerate(archive):
            if count == _MAX_MEMBERS:
                raise ValueError(f"the archive has more than {_MAX_MEMBERS} entries")
            if member.issparse():
                raise ValueError(f"unpack the archive first: {member.name!r} is a sparse file")
            if member.isfile():
                opener = partial(_open_in_tar, stored, member.offset_data)
                yield member.name, Stored(opener, member.size)


def _zip_members(stored: Stored, file: io.BufferedIOBase) -> Iterator[tuple[str, Stored]]:
    for member in zipfile.ZipFile(file).infolist():
        opener = partial(_open_in_zip, stored, member.filename)
        yield member.filename, Stored(opener, member.file_size)


def archive_members(archive: Path | Stored) -> dict[str, Stored]:
    """The files of an archive by name, as far as it is whole. Nothing is unpacked to disk."""
    stored = (stored_file(archive) if isinstance(archive, Path) else archive).seekable()
    members = _zip_members if stored.head(4) == b"PK\x03\x04" else _tar_members
    try:
        with stored.open() as file:
            return dict(members(stored, file))
    except (*_DAMAGE, EOFError, NotImplementedError):
        raise ValueError("this is not a readable tar or zip archive") from None
