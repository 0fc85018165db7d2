# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a flowgraph so that Ctrl-C and other conditions can end it."""

from __future__ import annotations

import threading
from collections.abc import Callable

from gnuradio import gr

_POLL_SECONDS = 0.05


def run_until(
    flowgraph: gr.top_block,
    enough: Callable[[], bool] = lambda: False,
    due: threading.Event | None = None,
) -> None:
    """Runs to the end of the stream, or until enough(). It is stopped whatever is raised.

    enough is called 20 times a second, and at once when due is set.
    """
    started, ended, woken = threading.Event(), threading.Event(), due or threading.Event()

    def wait() -> None:
        started.wait()
        flowgraph.wait()
        ended.set()
        woken.set()

    # The thread also holds the flowgraph, whose destructor would wait on every block.
    threading.Thread(target=wait, daemon=True).start()
    try:
        flowgraph.start()
        started.set()
        while True:
            woken.wait(_POLL_SECONDS)
            woken.clear()
            if ended.is_set() or enough():
                break
    finally:
        flowgraph.stop()
        started.set()
        # A block that waits on a pipe cannot be stopped, and must not hold the program.
        ended.wait(2)
