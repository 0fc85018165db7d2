# SPDX-License-Identifier: GPL-3.0-or-later
"""Work beside a flowgraph that must not hold up its samples."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable

# How long a step may wait for work, and so how long it takes to notice the end.
POLL_SECONDS = 0.05


def run_beside(
    owner: object, step: Callable[[], object], finish: Callable[[], object] | None = None
) -> Callable[[], object]:
    """Repeats step on a thread until owner is collected, the program ends or the result is called.

    step must hold no reference to owner. A thread, unlike a Python block, can neither hang a
    flowgraph nor keep it from ending.
    """
    ended = threading.Event()

    def loop() -> None:
        try:
            while not ended.is_set():
                step()
        finally:
            if finish:
                finish()

    def end() -> None:
        ended.set()
        if thread is not threading.current_thread():
            thread.join()

    thread = threading.Thread(target=loop, name=f"otfsftn {type(owner).__name__}", daemon=True)
    thread.start()
    return weakref.finalize(owner, end)
