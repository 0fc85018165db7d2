# SPDX-License-Identifier: GPL-3.0-or-later
"""Where draws run: in this process, in local processes, or on a Dask cluster."""

from __future__ import annotations

import asyncio
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from ..maths.blas import usable_cores
from ..maths.frame import require_integer

_MAX_WORKERS = 1024
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 120
_POLL_SECONDS = 1

# In a forked worker, the first arguments of every call.
_inherited: list[Any] = []


class Pool(NamedTuple):
    """`submit(function, *arguments)` gives a future; `depth()` is how many to keep under way."""

    submit: Callable[..., Any]
    depth: Callable[[], int]


def open_pool(
    workers: int | None, scheduler: str | None, *shared: Any
) -> AbstractContextManager[Pool]:
    """A pool whose every worker has one BLAS thread, so that rounding is the same everywhere.

    `shared` goes before the arguments of every call. It may hold lambdas, which do not pickle.
    """
    if scheduler is not None:
        if workers is not None:
            raise ValueError("give a number of local workers or a scheduler, not both")
        return _cluster(scheduler, shared)
    if workers is None:
        workers = usable_cores()
    require_integer("workers", workers, 1, _MAX_WORKERS)
    return _this_process(shared) if workers == 1 else _local_processes(workers, shared)


def _limit_blas() -> AbstractContextManager[object]:
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


@contextmanager
def _this_process(shared: tuple) -> Iterator[Pool]:
    def submit(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*shared, *arguments))
        return future

    with _limit_blas():
        yield Pool(submit, lambda: 1)


@contextmanager
def _local_processes(workers: int, shared: tuple) -> Iterator[Pool]:
    # Forked workers need no `if __name__ == "__main__"` in the user's script, and start at once.
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(workers, context, _start_local_worker, shared)
    try:
        yield Pool(lambda *call: pool.submit(_with_inherited, *call), lambda: 2 * workers)
    except BrokenProcessPool:
        raise OSError("a worker process died; if memory ran out, use fewer workers") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _with_inherited(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*_inherited, *arguments)


def _start_local_worker(*shared: Any) -> None:
    def leave_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    _inherited[:] = shared
    _limit_blas()
    for from_terminal in (signal.SIGINT, signal.SIGHUP):
        signal.signal(from_terminal, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, daemon=True).start()


@contextmanager
def _cluster(address: str, shared: tuple) -> Iterator[Pool]:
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

        def submit(function: Callable[..., Any], *arguments: Any) -> _RemoteCall:
            # Dask would search bare arguments for futures, and rebuild the dataclasses among them.
            call = partial(function, *shared, *arguments)
            return _RemoteCall(client, client.submit(_with_one_blas_thread, call, pure=False))

        try:
            _wait_for_a_worker(client)
            yield Pool(submit, lambda: 2 * max(1, sum(client.nthreads().values())))
        except KilledWorker:
            raise OSError("one draw killed several Dask workers; they may lack memory") from None
        except (CancelledError, CommClosedError):
            raise OSError(f"the scheduler at {address} went away") from None


class _RemoteCall(NamedTuple):
    """A Dask future that does not wait in silence, or for ever, once the last worker has left."""

    client: Any
    future: Any

    def result(self) -> Any:
        while not self.future.done():
            with suppress(TimeoutError, asyncio.TimeoutError):
                return self.future.result(timeout=_POLL_SECONDS)
            _wait_for_a_worker(self.client)
        return self.future.result()


def _wait_for_a_worker(client: Any) -> None:
    if client.nthreads():
        return
    address = client.scheduler.address
    print(
        f"the scheduler has no workers; waiting {_WORKER_SECONDS} s for: dask worker {address}",
        file=sys.stderr,
    )
    deadline = time.monotonic() + _WORKER_SECONDS
    while not client.nthreads():
        if time.monotonic() > deadline:
            raise OSError(f"no worker joined the scheduler at {address} in {_WORKER_SECONDS} s")
        time.sleep(_POLL_SECONDS / 10)


def _with_one_blas_thread(call: Callable[[], Any]) -> Any:
    # The limit is the whole process's, so restoring it would undo it for the worker's other tasks.
    _limit_blas()
    return call()
