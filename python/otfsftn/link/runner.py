# SPDX-License-Identifier: GPL-3.0-or-later
"""A file over a simulated link."""

from __future__ import annotations

from typing import Protocol

from .report import Report
from .transfer import Reassembler, Splitter


class Link(Protocol):
    """It delivers each PDU that arrives, all of them by the end of a with statement."""

    def __enter__(self) -> object: ...

    def __exit__(self, error_type: type | None, /, *_: object) -> None: ...

    def room(self, least: int) -> int:
        """The bytes that the next PDU should have, given the least that is of use."""

    def send(self, pdu: bytes) -> None: ...

    def report(self, target: Reassembler) -> Report: ...


def pdu_size(capacity: int, least: int) -> int:
    """One frame's, so that a lost frame costs only its own bytes. But a PDU spans several frames
    if its header would take half of one."""
    return capacity if capacity >= 2 * least else 4 * least


def send_over(link: Link, source: Splitter, target: Reassembler) -> Report:
    with link:
        while not source.done:
            link.send(source.next_payload(link.room(source.min_payload)))
    return link.report(target)
