# SPDX-License-Identifier: GPL-3.0-or-later
"""How far a long job has come, on stderr: a bar on a terminal, and rare lines in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SECONDS_BETWEEN_LINES = 60


@contextmanager
def progress_report(caption: str | None, done: int, most: int) -> Iterator[Callable[[int], None]]:
    """Yields a function to call after each draw, with the number of points that need more."""
    from tqdm import tqdm

    on_screen = caption is not None and _is_watched()
    last = time.monotonic()

    def advance(points: int) -> None:
        nonlocal done, last
        done += 1
        bar.set_postfix_str(f"{points} points left", refresh=False)
        bar.update()
        if caption and not on_screen and time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            print(f"{caption}: {done} of {most} draws, {points} points left", file=sys.stderr)

    with tqdm(None, caption, most, False, disable=not on_screen, unit="draw", initial=done) as bar:
        yield advance
        bar.total, bar.leave = done, True  # an error clears the bar instead


@contextmanager
def progress_in_seconds(
    caption: str | None, most: float | None
) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the seconds of signal that are done."""
    from tqdm import tqdm

    on_screen = caption is not None and _is_watched()
    last = time.monotonic()

    def advance(done: float) -> None:
        nonlocal last
        bar.update(min(done, most or done) - bar.n)
        if caption and not on_screen and time.monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            print(f"{caption}: {done:.1f} s" + (f" of {most:.1f}" if most else ""), file=sys.stderr)

    whole = "{l_bar}{bar}| {n:.1f}/{total:.1f} s [{elapsed}<{remaining}]"
    shape = whole if most else "{desc}: {n:.1f} s"
    with tqdm(None, caption, most, False, disable=not on_screen, bar_format=shape) as bar:
        yield advance


def _is_watched() -> bool:
    # A notebook's stderr is no terminal, but it redraws a line as one does.
    return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
