# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs test code that loads UHD in a network namespace with nothing but loopback.

UHD's discovery broadcasts, so no test may give it a real network. This module imports no NumPy:
only a process without threads can enter a user namespace.
"""

import ctypes
import fcntl
import functools
import multiprocessing
import os
import signal
import socket
import struct
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, wait
from pathlib import Path

import pytest

CLONE_NEWUSER, CLONE_NEWNET = 0x10000000, 0x40000000
SIOCSIFFLAGS, IFF_UP = 0x8914, 1


def enter_namespace():
    """Returns whether the system allowed it."""
    unshare = ctypes.CDLL(None).unshare
    user, group = os.getuid(), os.getgid()
    if unshare(CLONE_NEWNET) != 0:
        if unshare(CLONE_NEWUSER | CLONE_NEWNET) != 0:
            return False
        try:
            Path("/proc/self/setgroups").write_text("deny")
            Path("/proc/self/uid_map").write_text(f"{user} {user} 1")
            Path("/proc/self/gid_map").write_text(f"{group} {group} 1")
        except PermissionError:
            return False
    with socket.socket() as handle:
        fcntl.ioctl(handle, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
    return True


@functools.cache
def worker():
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    if not pool.submit(enter_namespace).result():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no network namespaces here")
    return pool, pool.submit(os.getpid).result()


def isolated(function, *arguments, **keywords):
    """The result of a module-level function, called in the namespace. Its children stay there."""
    pool, process = worker()
    call = pool.submit(function, *arguments, **keywords)
    if not wait([call], timeout=120).done:
        os.kill(process, signal.SIGKILL)
    if isinstance(call.exception(), BrokenExecutor):
        worker.cache_clear()
    return call.result()


def shared_files(address):
    """What a virtual radio at this address has in shared memory."""
    air = address.split("air=")[1].split(",")[0]
    return list(Path("/dev/shm").glob(f"otfsftn-air-*-{air}"))
