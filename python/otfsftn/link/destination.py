# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a received file goes: a file that is replaced, a pipe, a device or standard output."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from ..atomic import STANDARD_OUTPUT, naming, naming_temporary, staging

#: In place of a name: this process's standard output, as it is open.
STDOUT = 1


@contextmanager
def _discarding(file: IO[bytes]) -> Iterator[IO[bytes]]:
    """Closes a file that is thrown away. That would repeat a failed write, and its error."""
    try:
        yield file
    finally:
        with suppress(OSError):
            file.close()


def scratch_file(folder: Path | None = None) -> AbstractContextManager[IO[bytes]]:
    return _discarding(tempfile.TemporaryFile(dir=folder))


def is_stdout(path: str | os.PathLike[str] | int) -> bool:
    if isinstance(path, int):
        return path == STDOUT
    with suppress(OSError):
        return os.path.samestat(os.stat(path), os.fstat(1)) and not os.path.samefile(
            path, os.devnull
        )
    return False


class Destination:
    """Nothing appears at path before take(). files tidies up what is left."""

    def __init__(self, path: str | os.PathLike[str] | int, files: ExitStack) -> None:
        self._files = files
        self._own: IO[bytes] | None = None
        self._target: Path | int
        if isinstance(path, int):
            self._name, self._target, self._commit = STANDARD_OUTPUT, path, lambda: None
        else:
            self._name = os.fspath(path)
            self._target, self._commit = files.enter_context(staging(path))
        # A pipe or a device can neither seek nor take back what it was given.
        self.is_file = isinstance(self._target, Path) and self._target.is_file()

    def naming_writes(self) -> AbstractContextManager[None]:
        """For the files of open() and spare()."""
        return naming(self._name) if self.is_file else naming_temporary()

    def open(self) -> IO[bytes]:
        """A file to gather in, which take() need not copy if that can be helped."""
        if not self.is_file:
            return self.spare()
        self._own = self._files.enter_context(_discarding(open(self._target, "r+b")))  # noqa: SIM115
        return self._own

    def spare(self) -> IO[bytes]:
        folder = self._target.parent if isinstance(self._target, Path) and self.is_file else None
        return self._files.enter_context(scratch_file(folder))

    def take(self, file: IO[bytes]) -> None:
        with naming(self._name):
            if self._own:
                self._own.close()  # a network's disk may report only now that it is full
            if file is not self._own:
                file.seek(0)
                by_name = isinstance(self._target, Path)
                with open(self._target, "wb", closefd=by_name) as copy:
                    shutil.copyfileobj(file, copy)
            self._commit()
