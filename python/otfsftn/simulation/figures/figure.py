# SPDX-License-Identifier: GPL-3.0-or-later
"""A figure is a sweep, and a function that turns its curves into plots and comparisons."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..channels import SteadyLevel
from ..curve import Curve
from ..engine import as_resumed, run_sweep
from ..plots import also_saving
from ..results import save_mat, table_text, write_curves, write_text
from ..sweep import Sweep
from ..system import System
from .comparisons import Comparison

Curves = Mapping[str, Curve]
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Figure:
    """One of the figures of `otfsftn figures`.

    Attributes:
        name: The stem of its files.
        sweep: What it measures.
        present: `present(sweep, curves, folder)` saves the plots and returns the comparisons.
    """

    name: str
    sweep: Sweep
    present: Callable[[Sweep, Curves, Path], list[Comparison]]

    def with_draws(self, draws: int) -> Figure:
        """The same figure from this many draws of the channel."""
        return replace(self, sweep=replace(self.sweep, max_draws=draws))

    def make(
        self,
        folder: Path,
        workers: int | None = None,
        scheduler: str | None = None,
        formats: Sequence[str] = (),
    ) -> list[Comparison]:
        """Run or resume the sweep in folder/counts, and write the plots and their data.

        Plots are PNG and data CSV; formats may add "pdf", "svg" and "mat". The workers and the
        scheduler are those of `run_sweep`.
        """
        counts = folder / "counts" / f"{self.name}.csv"
        sweep = as_resumed(self.sweep, counts)
        curves = run_sweep(sweep, counts, workers=workers, scheduler=scheduler, progress=self.name)
        for label, system in sweep.systems.items():
            if isinstance(system.channel, SteadyLevel):
                curves[label] = system.channel.average(curves[label])
            # The bands are then the plain bootstrap's, like the intervals of the comparisons.
            curves[label] = replace(curves[label], unseen=None)
        write_curves(folder / f"{self.name}.csv", sweep.parameters(), curves)
        if "mat" in formats:
            save_mat(curves, folder / f"{self.name}.mat", sweep.parameters())
        with also_saving(formats):
            comparisons = self.present(sweep, curves, folder)
        rows = [[f"{x:.4g}" if isinstance(x, float) else x for x in row] for row in comparisons]
        text = table_text(
            {"curves": f"{self.name}.csv"},
            Comparison._fields,
            rows,
            "# otfsftn comparisons, format 1",
        )
        write_text(folder / f"{self.name}-comparisons.csv", text)
        return comparisons


def paired_sweep(
    systems: Mapping[str, System], snr_db: Sequence[float], frames: int, draws: int
) -> Sweep:
    """A sweep in which every point gets every draw, so that all comparisons are paired."""
    return Sweep(systems, snr_db, frames, errors=None, min_draws=1, max_draws=draws)


def family(labelled: Mapping[str, _Item], prefix: str) -> dict[str, _Item]:
    """The items whose labels begin with a prefix, without it."""
    return {k.removeprefix(prefix): item for k, item in labelled.items() if k.startswith(prefix)}


def at_equal_power(sweep: Sweep, curves: Curves) -> dict[str, Curve]:
    """The curves over radiated power per noise power in the occupied band, in place of σx²/σ0²."""
    shifted = {}
    for label, curve in curves.items():
        frame = sweep.systems[label].frame
        shift_db = 10 * np.log10(frame.symbol_rate / frame.bandwidth)
        shifted[label] = replace(curve, snr_db=curve.snr_db + shift_db)
    return shifted
