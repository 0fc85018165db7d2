# SPDX-License-Identifier: GPL-3.0-or-later
"""Where draws run: in this process, in local processes, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any, NamedTuple

from ..maths.frame import require_integer

_MAX_WORKERS = 1024
_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 120


class Pool(NamedTuple):
    """`submit(function, *arguments)` gives a future; `depth()` is how many to keep under way."""

    submit: Callable[..., Any]
    depth: Callable[[], int]


def open_pool(workers: int | None, scheduler: str | None) -> AbstractContextManager[Pool]:
    """A pool whose every worker has one BLAS thread, so that rounding is the same everywhere."""
    if scheduler is not None:
        if workers is not None:
            raise ValueError("give a number of local workers or a scheduler, not both")
        return _cluster(scheduler)
    if workers is None:
        workers = len(os.sched_getaffinity(0))
    require_integer("workers", workers, 1, _MAX_WORKERS)
    return _this_process() if workers == 1 else _local_processes(workers)


def _limit_blas() -> AbstractContextManager[object]:
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


@contextmanager
def _this_process() -> Iterator[Pool]:
    def submit(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future

    with _limit_blas():
        yield Pool(submit, lambda: 1)


@contextmanager
def _local_processes(workers: int) -> Iterator[Pool]:
    # Forked workers need no `if __name__ == "__main__"` in the user's script, and start at once.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start_local_worker)
    try:
        yield Pool(pool.submit, lambda: 2 * workers)
    except BrokenProcessPool:
        raise OSError("a worker process died; if memory ran out, use fewer workers") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start_local_worker() -> None:
    def leave_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    _limit_blas()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError, get_address_host_port
    except ImportError:
        raise ValueError("a scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        # A client that fails on its address takes 20 s to close, and then prints a traceback.
        host, port = get_address_host_port(address)
    except (ValueError, NotImplementedError):
        host, port = "", 0
    if not (host.strip() and 0 < port < 2**16):
        raise ValueError(f"a scheduler's address is like tcp://HOST:8786, not {address!r}")
    with Client(address, timeout=_CONNECT_SECONDS, set_as_default=False) as client:
        client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
        submit = partial(client.submit, _with_one_blas_thread, pure=False)
        try:
            yield Pool(submit, lambda: 2 * max(1, sum(client.nthreads().values())))
        except KilledWorker:
            raise OSError("one draw killed several Dask workers; they may lack memory") from None
        except (CancelledError, CommClosedError):
            raise OSError(f"the scheduler at {address} went away") from None


def _with_one_blas_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    # The limit is the whole process's, so restoring it would undo it for the worker's other tasks.
    _limit_blas()
    return function(*arguments)
