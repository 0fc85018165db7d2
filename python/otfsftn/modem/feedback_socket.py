# SPDX-License-Identifier: GPL-3.0-or-later
"""Feedback between two programs, over ZeroMQ.

A message is the bytes of a plan request or an acknowledgement and no more, or else a refusal.
"""

from __future__ import annotations

import re
import time
from socket import SOCK_STREAM, getaddrinfo, if_nameindex
from typing import Any

_LARGEST_MESSAGE = 1 << 17
_BACKLOG = 64
# A receiver cannot keep the file that it is sent: this mark with its version, then why, in UTF-8.
_REFUSAL = b"OX\x01"
# ZeroMQ gives a connection up for good after an oversized message, and never notices a peer that
# lost power. So a subscriber that hears nothing for this long connects afresh.
_SILENCE_SECONDS = 2.0
# A receiver that has just been deleted holds its address for a moment longer.
_BIND_PATIENCE_SECONDS = 0.5


def endpoint(address: str | int) -> str:
    """A port alone means the loopback interface. Also HOST:PORT, tcp://HOST:PORT or ipc://PATH.

    HOST is a name, an IPv4 address, or an IPv6 address in brackets.
    """
    address = str(address)
    if address.startswith("ipc://"):
        return address
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    valid_host = re.fullmatch(r"\[[^/\[\]]+\]|[^/:\[\]]*", host)
    if not (valid_host and port.isascii() and port.isdigit() and 0 < int(port) < 65536):
        raise ValueError(
            "a feedback address is PORT, HOST:PORT, [IPV6]:PORT, tcp://HOST:PORT or ipc://PATH, "
            f"not {address!r}"
        )
    return f"tcp://{'127.0.0.1' if host in ('', 'localhost') else host}:{port}"


def _resolve(address: str) -> list[str]:
    """An endpoint for each of the host's addresses.

    ZeroMQ cannot listen at a name, and retries a misspelt one for ever without a word.
    """
    where = endpoint(address)
    host, _, port = where.removeprefix("tcp://").rpartition(":")
    if where.startswith("ipc://") or host in ("*", *(name for _, name in if_nameindex())):
        return [where]
    try:
        found = getaddrinfo(host.strip("[]"), None, type=SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise ValueError(f"cannot find the feedback host {host!r}: {error}") from None
    if host.startswith("["):
        return [where]  # with its scope, as in [fe80::1%eth0]
    numbers = dict.fromkeys(str(entry[4][0]) for entry in found)
    return [f"tcp://[{n}]:{port}" if ":" in n else f"tcp://{n}:{port}" for n in numbers]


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


def _open(endpoints: list[str], publishing: bool, prefix: bytes = b"") -> Any:
    """A publisher listens at the first endpoint that it can, and a subscriber tries them all."""
    import zmq

    socket: Any = zmq.Context.instance().socket(zmq.PUB if publishing else zmq.SUB)
    socket.linger = 0
    socket.hwm = _BACKLOG
    socket.maxmsgsize = _LARGEST_MESSAGE
    if not publishing:
        socket.subscribe(prefix)
    refusals = []
    for where in endpoints:
        socket.ipv6 = where.startswith("tcp://[")
        try:
            if publishing:
                _bind(socket, where)
                break
            socket.connect(where)
        except zmq.ZMQError as error:
            refusals.append(f"cannot use {where} for feedback: {error.strerror}")
            # Beside another receiver, the transmitter would hear both.
            if error.errno == zmq.EADDRINUSE or len(refusals) == len(endpoints):
                socket.close()
                raise ValueError("; ".join(refusals)) from None
    return socket


class FeedbackPublisher:
    """The receiver's end, which listens. Sending never waits."""

    def __init__(self, address: str) -> None:
        self._socket = _open(_resolve(address), publishing=True)

    def send(self, request: bytes) -> None:
        self._socket.send(request)

    def refuse(self, reason: str) -> None:
        """Tells the transmitter that its file is not kept."""
        self.send(_REFUSAL + reason.encode(errors="replace"))

    def close(self) -> None:
        self._socket.close()


class FeedbackSubscriber:
    """The transmitter's end, which connects whenever the receiver is there."""

    _prefix = b""

    def __init__(self, address: str) -> None:
        self._endpoints = _resolve(address)
        self._socket = _open(self._endpoints, False, self._prefix)
        self._heard_at = time.monotonic()

    def take(self, timeout: float) -> list[bytes]:
        """The messages that have arrived, after waiting so many seconds for the first."""
        return [message for message in self._take(timeout) if not message.startswith(_REFUSAL)]

    def _take(self, timeout: float) -> list[bytes]:
        messages: list[bytes] = []
        while len(messages) < _BACKLOG and self._socket.poll(0 if messages else 1000 * timeout):
            messages.append(self._socket.recv())
        if messages:
            self._heard_at = time.monotonic()
        elif time.monotonic() - self._heard_at > _SILENCE_SECONDS:
            self._socket.close()
            self._socket = _open(self._endpoints, False, self._prefix)
            self._heard_at = time.monotonic()
        return messages

    def close(self) -> None:
        self._socket.close()


class RefusalSubscriber(FeedbackSubscriber):
    """Beside a transmitter's own end, for the program that sends a file through it."""

    _prefix = _REFUSAL
    _reason: str | None = None

    def reason(self) -> str | None:
        """Why the receiver does not keep the file, once it has said so."""
        for message in self._take(0):
            text = message[len(_REFUSAL) :][:200].decode(errors="replace")
            self._reason = "".join(filter(str.isprintable, text)) or "it gives no reason"
        return self._reason
