# SPDX-License-Identifier: GPL-3.0-or-later
"""A file as payloads that each say where they belong, and the file again from any of them.

A payload is a version byte, the CRC-32 of the whole file (big-endian), the file's size and the
payload's offset (both LEB128), and then the file's bytes from that offset.
"""

from __future__ import annotations

import bisect
import io
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from typing import IO, NamedTuple

from ..atomic import replacing

FORMAT_VERSION = 1
MAX_FILE_BYTES = 1 << 32
_BLOCK = 1 << 20


class Identity(NamedTuple):
    size: int
    crc: int


def _identify(file: IO[bytes], copy: IO[bytes] | None = None) -> Identity:
    size = crc = 0
    while block := file.read(_BLOCK):
        size, crc = size + len(block), zlib.crc32(block, crc)
        _check_size(size)
        if copy:
            copy.write(block)
    return Identity(size, crc)


def _check_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise ValueError(f"the file is larger than the limit of {MAX_FILE_BYTES >> 30} GiB")


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)


def _read_varint(stream: IO[bytes]) -> int:
    value = 0
    for shift in range(0, MAX_FILE_BYTES.bit_length(), 7):
        (byte,) = stream.read(1)
        value |= (byte & 127) << shift
        if byte < 128:
            return value
    raise ValueError("the number does not end")


def _header(identity: Identity, offset: int) -> bytes:
    crc = identity.crc.to_bytes(4, "big")
    return bytes([FORMAT_VERSION]) + crc + _varint(identity.size) + _varint(offset)


def _parse(payload: bytes) -> tuple[Identity, int, bytes]:
    stream = io.BytesIO(payload)
    if stream.read(1) != bytes([FORMAT_VERSION]):
        raise ValueError("unknown version")
    crc = int.from_bytes(stream.read(4), "big")
    size, offset, data = _read_varint(stream), _read_varint(stream), stream.read()
    if not offset + len(data) <= size <= MAX_FILE_BYTES:
        raise ValueError("the bytes lie outside the file")
    return Identity(size, crc), offset, data


class Splitter:
    """Cuts a seekable file into payloads. An empty file gives one."""

    def __init__(self, file: IO[bytes], identity: Identity) -> None:
        self.identity = identity
        self.done = False
        self._file = file
        self._offset = 0

    @property
    def min_payload(self) -> int:
        """The longest header and one byte."""
        return len(_header(self.identity, self.identity.size)) + 1

    def next_payload(self, capacity: int) -> bytes:
        """The next payload, of at most capacity bytes."""
        if capacity < self.min_payload:
            raise ValueError(f"a payload needs {self.min_payload} bytes or more, not {capacity}")
        header = _header(self.identity, self._offset)
        wanted = min(capacity - len(header), self.identity.size - self._offset)
        data = self._file.read(wanted)
        if len(data) < wanted:
            raise ValueError("the input file shrank while it was being sent")
        self._offset += wanted
        self.done = self._offset == self.identity.size
        return header + data

    def rewind(self) -> None:
        self._file.seek(0)
        self._offset, self.done = 0, False

    def payloads(self, capacity: int) -> Iterator[bytes]:
        while not self.done:
            yield self.next_payload(capacity)


@contextmanager
def sending(path: str | os.PathLike[str]) -> Iterator[Splitter]:
    """Opens a file to send. A pipe is first read to its end, into a temporary file."""
    with ExitStack() as files:
        file: IO[bytes] = files.enter_context(open(path, "rb"))
        _check_size(os.fstat(file.fileno()).st_size)
        spool = None if file.seekable() else files.enter_context(tempfile.TemporaryFile())
        identity = _identify(file, spool)
        file = spool or file
        file.seek(0)
        yield Splitter(file, identity)


class Reassembler:
    """Writes payloads into a seekable file, in any order and with repeats.

    Unless it is told which file to expect, it takes the first that it sees. Payloads of another
    file, or of none, count as foreign.
    """

    def __init__(self, file: IO[bytes], expected: Identity | None = None) -> None:
        self.identity = expected
        self.foreign = 0
        self.whole = False
        self.goes_to_stdout = False
        self._file = file
        self._heard = False
        self._edges: list[int] = []  # start, end, start, end ... of what has arrived

    def add(self, payload: bytes) -> None:
        try:
            identity, offset, data = _parse(payload)
        except ValueError:
            self.foreign += 1
            return
        self.identity = self.identity or identity
        if identity != self.identity:
            self.foreign += 1
            return
        self._heard = True
        if data:
            self._file.seek(offset)
            self._file.write(data)
            self._mark(offset, offset + len(data))

    def _mark(self, start: int, end: int) -> None:
        # An odd index lies within a range that has arrived, and the new one merges with it.
        first, last = bisect.bisect_left(self._edges, start), bisect.bisect_right(self._edges, end)
        self._edges[first:last] = [start] * (first % 2 == 0) + [end] * (last % 2 == 0)

    @property
    def received_bytes(self) -> int:
        return sum(self._edges[1::2]) - sum(self._edges[::2])

    @property
    def missing(self) -> list[tuple[int, int]]:
        """The first and last byte of each gap. Empty too while the file's size is unknown."""
        edges = [0, *self._edges, self.identity.size if self.identity else 0]
        gaps = zip(edges[::2], edges[1::2], strict=True)
        return [(start, end - 1) for start, end in gaps if start < end]

    @property
    def complete(self) -> bool:
        """Whether every byte has arrived. verify() says whether they are the right ones."""
        return self._heard and not self.missing

    def verify(self) -> bool:
        """Sets and returns whole: all bytes have arrived, and they have the file's CRC."""
        self._file.seek(0)
        self.whole = self.complete and _identify(self._file) == self.identity
        return self.whole


def is_stdout(path: str | os.PathLike[str]) -> bool:
    with suppress(OSError):
        return os.path.samestat(os.stat(path), os.fstat(1)) and not os.path.samefile(
            path, os.devnull
        )
    return False


class _Unwanted(Exception):
    """Leaves the file that was to be replaced as it is."""


def _copy(file: IO[bytes], target: os.PathLike[str]) -> None:
    file.seek(0)
    with open(target, "wb") as copy:
        shutil.copyfileobj(file, copy)


@contextmanager
def receiving(
    path: str | os.PathLike[str],
    expected: Identity | None = None,
    partial: str | os.PathLike[str] | None = None,
) -> Iterator[Reassembler]:
    """Yields a Reassembler, whose file takes path's place at the end if it is whole.

    If only parts arrived, they go to partial, if that is given, with zeros in the gaps.
    """
    if partial and os.path.realpath(partial) == os.path.realpath(path):
        raise ValueError(f"{os.fspath(path)} is for the whole file: give the parts another name")
    with suppress(_Unwanted), replacing(partial) if partial else nullcontext() as salvage:
        with suppress(_Unwanted), replacing(path) as target:
            # A pipe or a device can neither seek nor take back what it was given.
            direct = target.is_file()
            with open(target, "r+b") if direct else tempfile.TemporaryFile() as file:
                reassembler = Reassembler(file, expected)
                reassembler.goes_to_stdout = any(map(is_stdout, (path, partial or path)))
                yield reassembler
                if not reassembler.verify():
                    if salvage and reassembler.identity and reassembler.received_bytes:
                        file.truncate(reassembler.identity.size)
                        _copy(file, salvage)
                    raise _Unwanted
                if not direct:
                    _copy(file, target)
        if reassembler.whole or not reassembler.received_bytes:
            raise _Unwanted
