# SPDX-License-Identifier: GPL-3.0-or-later
"""Ctrl-C, kill and a closed terminal, which all ask a command to end in good order."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

# One request often comes as several signals: from the terminal and the shell, or from `timeout` to
# the process and to its group. The later ones must not break off the tidying up.
_ECHO_SECONDS = 2.0


class _Requests:
    def __init__(self) -> None:
        self.first_at: float | None = None
        self.is_deferred = False

    def take(self, *_: object) -> None:
        if self.first_at is None:
            self.first_at = time.monotonic()
            if not self.is_deferred:
                raise KeyboardInterrupt
        elif time.monotonic() - self.first_at > _ECHO_SECONDS:
            raise KeyboardInterrupt


_requests = _Requests()


@contextmanager
def handled() -> Iterator[None]:
    """Each of the signals raises KeyboardInterrupt, so that partial files are removed.

    One that is ignored, as under nohup, stays so.
    """
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(setattr, _requests, "first_at", None)
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                if (previous := signal.getsignal(number)) not in (signal.SIG_IGN, None):
                    stack.callback(signal.signal, number, previous)
                    signal.signal(number, _requests.take)
        yield


@contextmanager
def deferred(defer: bool = True) -> Iterator[None]:
    """Within this, the first request raises nothing, and the caller watches requested()."""
    before, _requests.is_deferred = _requests.is_deferred, defer
    try:
        yield
    finally:
        _requests.is_deferred = before


def requested() -> bool:
    return _requests.first_at is not None
