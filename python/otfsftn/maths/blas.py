# SPDX-License-Identifier: GPL-3.0-or-later
"""Sharing the cores between a flowgraph and small linear algebra."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_turn = threading.RLock()


def usable_cores() -> int:
    """The cores that this process may run on. Only Linux tells them from those of the computer."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def blas_threads() -> int:
    """As many as BLAS may use now, so that one limit holds for all of a design."""
    pools = _libraries().select(user_api="blas").info()
    return min((int(pool["num_threads"]) for pool in pools), default=1)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS threads spin while they wait for each other. When a flowgraph fills the cores, that
    makes a design twenty times slower. The limit is the whole process's, so callers take turns."""
    with _turn, _libraries().limit(limits=1):
        yield
