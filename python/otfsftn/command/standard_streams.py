# SPDX-License-Identifier: GPL-3.0-or-later
"""The name - for the file that is sent or received. Recordings know that name themselves."""

from __future__ import annotations

from contextlib import AbstractContextManager

from ..link.destination import STDOUT
from ..link.transfer import Reassembler, receiving

STANDARD = "-"


def input_name(name: str) -> str:
    return "/dev/stdin" if name == STANDARD else name


def receiving_to(output: str, partial: str | None) -> AbstractContextManager[Reassembler]:
    """receiving(), where either name may be -.

    /dev/stdout would not do: a file that the shell appends to would be replaced.
    """
    return receiving(
        STDOUT if output == STANDARD else output, partial=STDOUT if partial == STANDARD else partial
    )
