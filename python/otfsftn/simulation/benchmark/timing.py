# SPDX-License-Identifier: GPL-3.0-or-later
"""The clock that every benchmark reads."""

from __future__ import annotations

import time
from collections.abc import Callable


def cpu_seconds(work: Callable[[], object]) -> float:
    """The processor time that work() takes, summed over all threads of this process."""
    start = time.process_time()
    work()
    return time.process_time() - start
