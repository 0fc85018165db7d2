# SPDX-License-Identifier: GPL-3.0-or-later
"""The Monte Carlo loop.

Every random number follows from the seed, the draw and the SNR, and draws are counted strictly in
order. What a worker computed ahead for a point that has since stopped is thrown away. So the counts
do not depend on the workers, or on interruptions.
"""

from __future__ import annotations

import os
from collections import deque
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from .curve import Curve
from .run import Run
from .schemes import simulate
from .store import Journal, Point, open_journal, write_curves
from .sweep import Sweep
from .tally import Tally
from .workers import Pool, open_pool


def run_sweep(
    sweep: Sweep,
    output: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: str | None = None,
) -> dict[str, Curve]:
    """Run a sweep and return one curve per system.

    With `output`, a .csv file, the curves are written there and an interrupted run resumes. The
    draws run in `workers` local processes (one per core by default) or on the Dask cluster at
    `scheduler`. `progress` is the caption of a progress bar on stderr.
    """
    counts = _Counts(sweep)
    parameters = sweep.parameters()
    pool = open_pool(workers, scheduler)
    with ExitStack() as stack:
        journal = None
        if output is not None:
            journal = stack.enter_context(open_journal(Path(output), parameters))
            while counts.running and (tallies := journal.read(counts.draws, counts.running)):
                counts.add(tallies)
        if counts.running:
            _finish(counts, stack.enter_context(pool), journal, progress)
        curves = counts.curves()
        if output is not None:
            write_curves(Path(output), parameters, curves)
    return curves


class _Counts:
    """The tallies so far, and the points that need more."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep
        self.draws = 0
        self.running: list[Point] = [(s, snr) for s in sweep.systems for snr in sweep.snr_db]
        self._tallies: dict[Point, list[Tally]] = {point: [] for point in self.running}
        self._errors = dict.fromkeys(self.running, 0.0)

    def add(self, tallies: list[Tally]) -> None:
        """Count the next draw, given one tally per running point."""
        self.draws += 1
        for point, tally in zip(self.running, tallies, strict=True):
            self._tallies[point].append(tally)
            self._errors[point] += tally.frame_errors
        self.running = [
            point for point in self.running if not self.sweep.stops(self.draws, self._errors[point])
        ]

    def curves(self) -> dict[str, Curve]:
        curves = {}
        for label, system in self.sweep.systems.items():
            table = np.zeros((self.draws, len(self.sweep.snr_db), len(Tally._fields)))
            for index, snr in enumerate(self.sweep.snr_db):
                tallies = self._tallies[label, snr]
                table[: len(tallies), index] = tallies
            unseen = "draws" if system.varies_between_draws else "frames"
            curves[label] = Curve(np.array(self.sweep.snr_db), table, unseen)
        return curves


def _finish(counts: _Counts, pool: Pool, journal: Journal | None, caption: str | None) -> None:
    from tqdm import tqdm

    done, most = counts.draws, counts.sweep.max_draws
    under_way: deque[Any] = deque()
    hidden = caption is None
    with tqdm(None, caption, most, leave=False, disable=hidden, unit="draw", initial=done) as bar:
        while counts.running:
            ahead = min(most, counts.draws + pool.depth())
            for draw in range(counts.draws + len(under_way), ahead):
                under_way.append(pool.submit(_simulate_draw, counts.sweep, draw, counts.running))
            finished = under_way.popleft().result()
            tallies = [finished[point] for point in counts.running]
            if journal:
                journal.append(counts.draws, counts.running, tallies)
            counts.add(tallies)
            bar.set_postfix_str(f"{len(counts.running)} points left", refresh=False)
            bar.update()
        bar.total, bar.leave = counts.draws, True  # an error clears the bar instead


def _simulate_draw(sweep: Sweep, draw: int, points: list[Point]) -> dict[Point, Tally]:
    effort = (Run(sweep.frames, sweep.duration, sweep.settle), sweep.information_rate)
    return {
        (label, snr_db): simulate(sweep.systems[label], draw, snr_db, *effort)
        for label, snr_db in points
    }
