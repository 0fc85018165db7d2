# SPDX-License-Identifier: GPL-3.0-or-later
"""Work beside a flowgraph that must not hold up its samples."""

from __future__ import annotations

import atexit
import threading
import time
import traceback
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress

from gnuradio import gr

from .._blocks import owners
from ..modem.refusals import log

# How long a step may wait for work, and so how long it takes to notice the end.
POLL_SECONDS = 0.05

_exiting = threading.Event()
_threads: weakref.WeakSet[threading.Thread] = weakref.WeakSet()


class Background:
    """Runs threads for a C++ block, while Python or a flowgraph holds it.

    A thread, unlike a Python block, can neither hang a flowgraph nor keep it from ending. If one
    fails, the block gives up with its error.
    """

    def __init__(self, block: gr.basic_block) -> None:
        self.block = block.weak()

    def repeat(
        self, step: Callable[[], object], finish: Callable[[], object] | None = None
    ) -> None:
        """Neither function may hold a reference to the block."""

        def loop() -> None:
            try:
                self._while_in_use(step)
            except Exception as error:
                log.error("%s", traceback.format_exc())
                self._give_up(f"its planning thread failed: {error!r}")
                self._while_in_use(lambda: time.sleep(POLL_SECONDS))
            finally:
                if finish:
                    finish()
            if not self._in_use():
                self._release()

        thread = threading.Thread(target=loop, name="otfsftn", daemon=True)
        thread.start()
        _threads.add(thread)

    def _while_in_use(self, step: Callable[[], object]) -> None:
        while self._in_use() and not _exiting.is_set():
            step()

    def _give_up(self, reason: str) -> None:
        if block := self.block():
            block.give_up(reason)

    def _in_use(self) -> bool:
        return self.block() is not None

    def _release(self) -> None:
        """Frees what keeps the block alive once nothing else holds it."""


class BoxBackground(Background):
    """The same for the inner block of a new hierarchical one, which gets its message ports."""

    def __init__(
        self,
        block: gr.hier_block2,
        inner: gr.basic_block,
        inputs: Sequence[str] = (),
        outputs: Sequence[str] = (),
    ) -> None:
        super().__init__(inner)
        self._wrapper = weakref.ref(block)
        self._core = core = block.to_basic_block()
        for port in inputs:
            block.message_port_register_hier_in(port)
        for port in outputs:
            block.message_port_register_hier_out(port)
        self._edges = [(core, port, inner, port) for port in inputs]
        self._edges += [(inner, port, core, port) for port in outputs]
        for edge in self._edges:
            core.primitive_msg_connect(*edge)
        # Through these edges the block holds itself, and it is never destroyed until they are cut.
        self._own_holds = owners(core)

    def _in_use(self) -> bool:
        return self._wrapper() is not None or owners(self._core) > self._own_holds

    def _release(self) -> None:
        while self._edges:
            # GNU Radio cuts an input's edge, and then fails to find a subscription to end.
            with suppress(IndexError, RuntimeError):
                self._core.primitive_msg_disconnect(*self._edges.pop())
        self._core.disconnect_all()


@atexit.register
def _join_all() -> None:
    # A thread that comes back from C++ while the interpreter is finalising aborts the process.
    _exiting.set()
    for thread in list(_threads):
        thread.join()
