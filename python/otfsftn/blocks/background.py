# SPDX-License-Identifier: GPL-3.0-or-later
"""Work beside a flowgraph that must not hold up its samples."""

from __future__ import annotations

import atexit
import threading
import weakref
from collections.abc import Callable

# How long a step may wait for work, and so how long it takes to notice the end.
POLL_SECONDS = 0.05

_exiting = threading.Event()
_threads: weakref.WeakSet[threading.Thread] = weakref.WeakSet()


def run_beside(
    step: Callable[[], object],
    over: Callable[[], bool],
    finish: Callable[[], object] | None = None,
) -> None:
    """Repeats step on a thread until over() or the program's end, and then calls finish.

    A thread, unlike a Python block, can neither hang a flowgraph nor keep it from ending. Let
    over() watch a C++ block, which a flowgraph keeps after its Python wrapper has been collected.
    """

    def loop() -> None:
        try:
            while not (over() or _exiting.is_set()):
                step()
        finally:
            if finish:
                finish()

    thread = threading.Thread(target=loop, name="otfsftn", daemon=True)
    thread.start()
    _threads.add(thread)


@atexit.register
def _join_all() -> None:
    # A thread that comes back from C++ while the interpreter is finalising aborts the process.
    _exiting.set()
    for thread in list(_threads):
        if thread.is_alive():
            thread.join()
