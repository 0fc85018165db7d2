# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts what a loop could not use, and tells the user of each kind once."""

from __future__ import annotations

import logging

log = logging.getLogger("gnuradio.otfsftn")


def count_refusal(counts: dict[str, int], kind: str, message: str) -> None:
    counts[kind] += 1
    if counts[kind] == 1:
        log.warning("%s (any more are counted as %r)", message, kind)
