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

    def send_file(self, source: Splitter) -> None: ...

    def report(self, target: Reassembler) -> Report: ...


def pdu_size(capacity: int, least: int) -> int:
    """One frame's, so that a lost frame costs only its own bytes. But a PDU spans several frames
    if its header would take half of one."""
    return capacity if capacity >= 2 * least else 4 * least


def next_pdu(source: Splitter, capacity: int) -> bytes | None:
    """The next PDU of a file for frames of this capacity, or None after its last."""
    return None if source.done else source.next_payload(pdu_size(capacity, source.min_payload))


def send_over(link: Link, source: Splitter, target: Reassembler) -> Report:
    with link:
        link.send_file(source)
    return link.report(target)
