# SPDX-License-Identifier: GPL-3.0-or-later
"""Small linear algebra beside a flowgraph."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_turn = threading.RLock()


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS threads spin while they wait for each other. When a flowgraph fills the cores, that
    makes a design twenty times slower. The limit is the whole process's, so callers take turns."""
    with _turn, _libraries().limit(limits=1):
        yield
