# SPDX-License-Identifier: GPL-3.0-or-later
"""The name - for the file that is sent or received. Recordings know that name themselves."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..link.transfer import Reassembler, receiving

STANDARD = "-"


def input_name(name: str) -> str:
    return "/dev/stdin" if name == STANDARD else name


@contextmanager
def receiving_to(output: str, partial: str | None) -> Iterator[Reassembler]:
    """receiving(), where either name may be -.

    /dev/stdout would not do: a file that the shell appends to would be replaced.
    """
    if output == partial == STANDARD:
        raise ValueError("standard output is for the whole file: give the parts another name")
    if STANDARD not in (output, partial):
        with receiving(output, partial=partial) as target:
            yield target
        return
    with tempfile.TemporaryDirectory() as folder:
        held = Path(folder, "output")
        whole, parts = (held, partial) if output == STANDARD else (output, held)
        with receiving(whole, partial=parts) as target:
            target.goes_to_stdout = True
            yield target
        if held.exists():
            with held.open("rb") as file, open(1, "wb", closefd=False) as stdout:
                shutil.copyfileobj(file, stdout)
