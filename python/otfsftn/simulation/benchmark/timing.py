# SPDX-License-Identifier: GPL-3.0-or-later
"""The clock that every benchmark reads."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import NamedTuple


class Times(NamedTuple):
    cpu: float
    wall: float

    def less(self, start_up: Times) -> Times:
        """It keeps a hundredth, in case that the shorter run was held up."""
        return Times(
            *(max(own - other, own / 100) for own, other in zip(self, start_up, strict=True))
        )


def cpu_seconds(work: Callable[[], object]) -> float:
    """The processor time that work() takes, summed over all threads of this process."""
    start = time.process_time()
    work()
    return time.process_time() - start


def times_of(work: Callable[[], object]) -> Times:
    start = time.perf_counter()
    return Times(cpu_seconds(work), time.perf_counter() - start)
