# SPDX-License-Identifier: GPL-3.0-or-later
"""Plan requests between two programs, over ZeroMQ. A message is a request's bytes and no more."""

from __future__ import annotations

import time
from typing import Any

_LARGEST_MESSAGE = 1 << 17
_BACKLOG = 64
# ZeroMQ gives a connection up for good after an oversized message, and never notices a peer that
# lost power. So a subscriber that hears nothing for this long connects afresh.
_SILENCE_SECONDS = 2.0
# A receiver that has just been deleted holds its address for a moment longer.
_BIND_PATIENCE_SECONDS = 0.5


def endpoint(address: str | int) -> str:
    """A port alone means the loopback interface. Also HOST:PORT, tcp://HOST:PORT or ipc://PATH."""
    address = str(address)
    if address.startswith("ipc://"):
        return address
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    if not (port.isascii() and port.isdigit() and 0 < int(port) < 65536) or "/" in host:
        raise ValueError(
            f"a feedback address is PORT, HOST:PORT, tcp://HOST:PORT or ipc://PATH, not {address!r}"
        )
    return f"tcp://{'127.0.0.1' if host in ('', 'localhost') else host}:{port}"


def _bind(socket: Any, where: str) -> None:
    import zmq

    deadline = time.monotonic() + _BIND_PATIENCE_SECONDS
    while True:
        try:
            socket.bind(where)
            return
        except zmq.ZMQError as error:
            if error.errno != zmq.EADDRINUSE or time.monotonic() > deadline:
                raise
        time.sleep(0.01)


def _open(address: str, publishing: bool) -> Any:
    import zmq

    where = endpoint(address)
    socket: Any = zmq.Context.instance().socket(zmq.PUB if publishing else zmq.SUB)
    socket.linger = 0
    socket.hwm = _BACKLOG
    socket.maxmsgsize = _LARGEST_MESSAGE
    try:
        if publishing:
            _bind(socket, where)
        else:
            socket.subscribe(b"")
            socket.connect(where)
    except zmq.ZMQError as error:
        socket.close()
        raise ValueError(f"cannot use {where} for feedback: {error.strerror}") from None
    return socket


class FeedbackPublisher:
    """The receiver's end, which listens. Sending never waits."""

    def __init__(self, address: str) -> None:
        self._socket = _open(address, publishing=True)

    def send(self, request: bytes) -> None:
        self._socket.send(request)

    def close(self) -> None:
        self._socket.close()


class FeedbackSubscriber:
    """The transmitter's end, which connects whenever the receiver is there."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._socket = _open(address, publishing=False)
        self._heard_at = time.monotonic()

    def take(self, timeout: float) -> list[bytes]:
        """The messages that have arrived, after waiting so many seconds for the first."""
        messages: list[bytes] = []
        while len(messages) < _BACKLOG and self._socket.poll(0 if messages else 1000 * timeout):
            messages.append(self._socket.recv())
        if messages:
            self._heard_at = time.monotonic()
        elif time.monotonic() - self._heard_at > _SILENCE_SECONDS:
            self._socket.close()
            self._socket, self._heard_at = _open(self._address, publishing=False), time.monotonic()
        return messages

    def close(self) -> None:
        self._socket.close()
