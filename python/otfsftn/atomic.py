# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing a file so that a failed run leaves the existing one untouched, and says which it was."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

STANDARD_OUTPUT = "standard output"


@contextmanager
def naming(name: str | os.PathLike[str], hidden: Path | None = None) -> Iterator[None]:
    """Gives this name to a system error that has none, as a failed write's, or has hidden's."""
    try:
        yield
    except OSError as error:
        if error.errno and error.filename in (None, hidden, hidden and str(hidden)):
            error.filename = os.fspath(name)
        raise


def naming_temporary() -> AbstractContextManager[None]:
    """The same for a nameless temporary file, which may lie on another disk than the output."""
    return naming(f"a temporary file in {tempfile.gettempdir()} (set by TMPDIR)")


@contextmanager
def staging(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Callable[[], None]]]:
    """Yield an empty temporary file, and the function that makes it replace path.

    It has path's extension, for writers that choose a format by it. A symbolic link is followed,
    and an existing file's permissions are kept. A device or a pipe is yielded itself.
    """
    given = Path(path)
    if given.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(given))
    if given.exists() and not given.is_file():
        yield given, lambda: None
        return
    if given.exists() and not os.access(given, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(given))
    target = Path(os.path.realpath(given))
    temporary = target.with_name(f".partial-{secrets.token_hex(6)}{given.suffix[:16]}")

    def commit() -> None:
        with naming(given, temporary):
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)

    try:
        with naming(given, temporary):
            temporary.touch(exist_ok=False)
        yield temporary, commit
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """staging(), where the file replaces path if the block ends without an exception."""
    with staging(path) as (temporary, commit):
        with naming(path, temporary):
            yield temporary
        commit()
