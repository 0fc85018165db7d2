# SPDX-License-Identifier: GPL-3.0-or-later
"""The callback of the GRC parameters that cannot change in a flowgraph that runs."""

from __future__ import annotations

import functools

from ..modem.refusals import log


def warn_fixed(block: object, parameter: str, value: object) -> None:
    """Warns that a block has not taken a parameter's new value, once for each such parameter.

    A program from GNU Radio Companion calls it when a variable behind a fixed parameter changes.
    """
    _warn_once(id(block), type(block).__name__, parameter)


@functools.cache
def _warn_once(_: int, kind: str, parameter: str) -> None:
    log.warning(
        "%s: the parameter %s is fixed, so its new value takes effect only if the program is "
        "started with it",
        kind,
        parameter,
    )
