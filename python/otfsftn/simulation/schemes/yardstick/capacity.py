# SPDX-License-Identifier: GPL-3.0-or-later
"""The capacity of a draw at the modem's power, with the channel known to the receiver alone."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ....maths import Paths, Trace
from ...run import Run
from ...settings import Settings
from ...tally import Tally
from ..modem import noise_in_band

# Points in the band and in the run. They give the mean on two equal paths to 0.005 bit/s/Hz.
_FREQUENCIES, _INSTANTS = 1024, 1024


def capacity_tally(system: Settings, draw: int, snr_db: float, run: Run) -> Tally:
    """The mean of log2(1 + |H(f, t)|² P/(N0 B)), as information rate and as goodput."""
    frame, paths = system.frame, system.paths(draw).after(run.settle or 0)
    seconds = run.duration or run.frames * frame.symbols / frame.symbol_rate
    rng = np.random.default_rng(0)
    frequencies = (_one_in_each_cell(_FREQUENCIES, rng) - 0.5) * frame.bandwidth
    instants = _one_in_each_cell(_INSTANTS, rng)[:, None] * seconds
    if isinstance(paths, Trace):
        moments = (paths.after(instant) for instant in instants[:, 0])
        response = np.concatenate(
            [_response(now, np.zeros((1, 1)), frequencies) for now in moments]
        )
    else:
        response = _response(paths, instants, frequencies)
    with np.errstate(divide="ignore"):
        snr = np.abs(response) ** 2 / noise_in_band(system, snr_db)
    capacity = float(np.log2(1 + snr).mean())
    airtime = seconds * frame.bandwidth
    return Tally(1, capacity, delivered_bits=capacity * airtime if airtime else 0, airtime=airtime)


def _response(paths: Paths, instants: NDArray, frequencies: NDArray) -> NDArray[np.complex128]:
    turned = paths.gains * paths.turns(instants - paths.delays)
    return np.asarray(turned @ np.exp(-2j * np.pi * np.outer(paths.delays, frequencies)))


def _one_in_each_cell(cells: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """Points from 0 to 1. Evenly spaced ones could keep in step with a channel's fades."""
    return (np.arange(cells) + rng.random(cells)) / cells
