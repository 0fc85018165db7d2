# SPDX-License-Identifier: GPL-3.0-or-later
"""A file as payloads that each say where they belong, and the file again from any of them.

A payload is a version byte, the CRC-32 of the whole file (big-endian), the file's size and the
payload's offset (both LEB128), and then the file's bytes from that offset.
"""

from __future__ import annotations

import bisect
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import IO, NamedTuple

from ..atomic import STANDARD_OUTPUT, naming, naming_temporary
from .destination import Destination, is_stdout, scratch_file

FORMAT_VERSION = 1
MAX_FILE_BYTES = 1 << 32
_BLOCK = 1 << 20
# Files that are gathered at once. A link that is shared by more loses those heard longest ago.
_MOST_FILES = 16


class Identity(NamedTuple):
    size: int
    crc: int


def _identify(file: IO[bytes], copy: IO[bytes] | None = None) -> Identity:
    size = crc = 0
    while block := file.read(_BLOCK):
        size, crc = size + len(block), zlib.crc32(block, crc)
        _check_size(size)
        if copy:
            with naming_temporary():
                copy.write(block)
                copy.flush()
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
        with naming(getattr(self._file, "name", "the input")):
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
        spool = None if file.seekable() else files.enter_context(scratch_file())
        with naming(path):
            identity = _identify(file, spool)
        file = spool or file
        file.seek(0)
        yield Splitter(file, identity)


class _Parts:
    """What has arrived of one file."""

    def __init__(self, identity: Identity, file: IO[bytes]) -> None:
        self.identity, self.file = identity, file
        self.payloads = self.last_heard = 0
        self.is_verified = False
        self._edges: list[int] = []  # start, end, start, end ... of what has arrived

    def write(self, offset: int, data: bytes) -> None:
        if data and not self.is_verified:
            self.file.seek(offset)
            self.file.write(data)
            self.file.flush()
            self._mark(offset, offset + len(data))
        self.payloads += 1

    def _mark(self, start: int, end: int) -> None:
        # An odd index lies within a range that has arrived, and the new one merges with it.
        first, last = bisect.bisect_left(self._edges, start), bisect.bisect_right(self._edges, end)
        self._edges[first:last] = [start] * (first % 2 == 0) + [end] * (last % 2 == 0)

    @property
    def received_bytes(self) -> int:
        return sum(self._edges[1::2]) - sum(self._edges[::2])

    @property
    def missing(self) -> list[tuple[int, int]]:
        edges = [0, *self._edges, self.identity.size]
        gaps = zip(edges[::2], edges[1::2], strict=True)
        return [(start, end - 1) for start, end in gaps if start < end]

    @property
    def complete(self) -> bool:
        size = self.identity.size
        return self.payloads > 0 and (not size or self._edges == [0, size])

    def verify(self) -> bool:
        if self.complete and not self.is_verified:
            self.file.seek(0)
            self.is_verified = _identify(self.file) == self.identity
        return self.is_verified


class Reassembler:
    """Writes payloads into a seekable file, in any order and with repeats.

    Unless it is told which file to expect, it gathers the first that it sees. Given an output, it
    gathers the later ones too, since a recording may begin within a transfer. It then stands for
    the first of them that is complete, or else for the one of which most has arrived. Payloads of
    another file, or of none, count as foreign.
    """

    def __init__(
        self, file: IO[bytes], expected: Identity | None = None, output: Destination | None = None
    ) -> None:
        self.whole = False
        self.goes_to_stdout = False
        #: Whether another file has come after this one was complete.
        self.turned_away = False
        self._file, self._output, self._expected = file, output, expected
        self._payloads = 0
        self._is_delivered = False
        self._files = {expected: _Parts(expected, file)} if expected else {}

    def add(self, payload: bytes) -> None:
        self._payloads += 1
        try:
            identity, offset, data = _parse(payload)
        except ValueError:
            return
        self.turned_away |= self.complete and identity != self.identity
        with self._output.naming_writes() if self._output else nullcontext():
            if parts := self._files.get(identity) or self._begin(identity):
                parts.write(offset, data)
                parts.last_heard = self._payloads

    def _begin(self, identity: Identity) -> _Parts | None:
        if not self._files:
            self._files = {identity: _Parts(identity, self._file)}
        elif self._expected or not self._output or any(p.verify() for p in self._files.values()):
            return None
        else:
            kept = list(self._files.values())
            if len(kept) == _MOST_FILES:
                kept.remove(oldest := min(kept[1:], key=lambda parts: parts.last_heard))
                oldest.file.close()
            kept.append(_Parts(identity, self._output.spare()))
            self._files = {parts.identity: parts for parts in kept}
        return self._files[identity]

    @property
    def _chosen(self) -> _Parts | None:
        files = list(self._files.values())
        if complete := [parts for parts in files if parts.complete]:
            return complete[0]
        return max(files, key=lambda parts: parts.received_bytes, default=None)

    @property
    def identity(self) -> Identity | None:
        return parts.identity if (parts := self._chosen) else None

    @property
    def payloads(self) -> int:
        """Those of this file, with repeats."""
        return parts.payloads if (parts := self._chosen) else 0

    @property
    def foreign(self) -> int:
        return self._payloads - self.payloads

    @property
    def received_bytes(self) -> int:
        return parts.received_bytes if (parts := self._chosen) else 0

    @property
    def missing(self) -> list[tuple[int, int]]:
        """The first and last byte of each gap. Empty too while the file's size is unknown."""
        return parts.missing if (parts := self._chosen) else []

    @property
    def complete(self) -> bool:
        """Whether every byte has arrived. verify() says whether they are the right ones."""
        return any(parts.complete for parts in self._files.values())

    def verify(self) -> bool:
        """Sets and returns whole: all bytes have arrived, and they have the file's CRC."""
        if found := next((parts for parts in self._files.values() if parts.verify()), None):
            self._files, self.whole = {found.identity: found}, True
        return self.whole

    @property
    def may_wait(self) -> bool:
        """Whether the output is a pipe or a device, for which deliver() may wait without end."""
        return bool(self._output and not self._output.is_file)

    def deliver(self, parts_to: Destination | None = None) -> None:
        """Gives the file to the output if it is whole, once, or else its parts to parts_to."""
        if self._is_delivered or not self._output:
            return
        with self._output.naming_writes():
            output = self._output if self.verify() else parts_to
            if output and (parts := self._chosen) and (self.whole or parts.received_bytes):
                self._is_delivered = True
                parts.file.truncate(parts.identity.size)
                output.take(parts.file)


@contextmanager
def receiving(
    path: str | os.PathLike[str] | int,
    expected: Identity | None = None,
    partial: str | os.PathLike[str] | int | None = None,
) -> Iterator[Reassembler]:
    """Yields a Reassembler, whose file takes path's place at the end if it is whole.

    If only parts arrived, they go to partial, if that is given, with zeros in the gaps. Either may
    be the descriptor of standard output.
    """
    places = [p if isinstance(p, int) else os.path.realpath(p) for p in (path, partial) if p]
    if len(set(places)) < len(places):
        name = STANDARD_OUTPUT if isinstance(path, int) else os.fspath(path)
        raise ValueError(f"{name} is for the whole file: give the parts another name")
    with ExitStack() as files:
        salvage = Destination(partial, files) if partial else None
        output = Destination(path, files)
        reassembler = Reassembler(output.open(), expected, output)
        reassembler.goes_to_stdout = any(map(is_stdout, (path, partial or path)))
        yield reassembler
        reassembler.deliver(salvage)
