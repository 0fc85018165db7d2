# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading a pipe that may never end, fall silent, or have no writer yet."""

from __future__ import annotations

import fcntl
import io
import os
import select
import stat
import sys
import termios
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

#: Is given the seconds for which a pipe has been silent, and says whether to end it.
Until = Callable[[float], bool]

_POLL_MILLISECONDS = 50


def is_pipe(path: str | os.PathLike[str]) -> bool:
    """Whether this is a stream, such as a FIFO or a device, and no file or folder."""
    with suppress(OSError, ValueError):
        mode = os.stat(path).st_mode
        return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))
    return False


class _Pipe(io.RawIOBase):
    def __init__(self, file: io.FileIO, until: Until) -> None:
        self._file, self._until = file, until
        self._left: int | None = None  # the bytes still to be read, once it is told to end
        self._poll = select.poll()
        self._poll.register(file, select.POLLIN)

    def readable(self) -> bool:
        return True

    def close(self) -> None:
        self._file.close()
        super().close()

    def readinto(self, buffer: Any) -> int:
        began = time.monotonic()
        while self._left is None:
            is_ready = self._poll.poll(_POLL_MILLISECONDS)
            if self._until(0 if is_ready else time.monotonic() - began):
                self._left = self._waiting_bytes()
            elif is_ready and (count := self._file.readinto(buffer)) is not None:
                return count
        count = self._left and (self._file.readinto(memoryview(buffer)[: self._left]) or 0)
        self._left -= count
        return count

    def _waiting_bytes(self) -> int:
        with suppress(OSError):  # a device may not tell
            return int.from_bytes(
                fcntl.ioctl(self._file, termios.FIONREAD, bytes(4)), sys.byteorder
            )
        return 0


def open_pipe(source: os.PathLike[str] | int, until: Until | None) -> io.BufferedReader:
    """A name or a descriptor. Once until() holds, it ends after what has been written so far."""
    by_name = not isinstance(source, int)
    if until is None:
        return open(source, "rb", closefd=by_name)
    # A plain open would wait for a FIFO's writer, beyond the reach of until().
    file = io.FileIO(source, "r", by_name, lambda name, flags: os.open(name, flags | os.O_NONBLOCK))
    return io.BufferedReader(_Pipe(file, until))
