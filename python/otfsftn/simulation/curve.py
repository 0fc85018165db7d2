# SPDX-License-Identifier: GPL-3.0-or-later
"""The counts of a sweep, and the curves that they give."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .intervals import Estimate, draw_weights, ratio, ratio_of_sums
from .tally import COLUMN, METRICS


@dataclass(frozen=True)
class Curve:
    """One system over SNR.

    `tallies` is indexed by draw, SNR and field of Tally, and is zero where a point had stopped.
    The intervals allow for one `unseen` outcome: one more of the "draws" of a fading channel, one
    more of the "frames" on a fixed one, or None.
    """

    snr_db: NDArray[np.float64]
    tallies: NDArray[np.float64]
    unseen: str | None = "draws"

    def total(self, field: str) -> NDArray[np.float64]:
        """A field of Tally at each SNR, summed over the draws."""
        return np.asarray(self.tallies[..., COLUMN[field]].sum(axis=0))

    def estimate(self, metric: str) -> Estimate:
        """A metric at each SNR with its 95% interval. METRICS lists the names."""
        top, bottom = _columns(metric)
        points = []
        for tallies in self.tallies.swapaxes(0, 1):
            ran = tallies[tallies[:, COLUMN["draws"]] > 0]
            points.append(ratio_of_sums(ran[:, top], ran[:, bottom], self._extremes(metric, ran)))
        return Estimate(*np.array(points).T)

    def replicates(self, metric: str) -> NDArray[np.float64]:
        """The metric under each row of draw_weights, for paired comparisons within a sweep."""
        weights = draw_weights(len(self.tallies))
        return ratio(*(weights @ self.tallies[..., column] for column in _columns(metric)))

    def _extremes(self, metric: str, ran: NDArray[np.float64]) -> tuple[float, float, float] | None:
        """The best and the worst that one more draw, or frame, might have given."""
        total = dict(zip(COLUMN, ran.sum(axis=0), strict=True))
        if self.unseen is None or metric == "bits_per_s_per_hz" or not total["bits"]:
            return None
        units = total[self.unseen]
        size = total[METRICS[metric][1]] / units
        if metric == "goodput":
            return 0, total["bits"] / units, size
        return 0, size if metric == "fer" else size / 2, size


def _columns(metric: str) -> list[int]:
    if metric not in METRICS:
        raise ValueError(f"the metric must be one of {', '.join(METRICS)}, not {metric!r}")
    return [COLUMN[field] for field in METRICS[metric]]
