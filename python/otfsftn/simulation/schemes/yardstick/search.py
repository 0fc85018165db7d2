# SPDX-License-Identifier: GPL-3.0-or-later
"""The OFDM link at each draw's best grid, modulation and code rate.

Short stretches of the run rank the choices without decoding. The best are then sent and decoded
over the whole run, and the code rate moves for as long as that raises the goodput.
"""

from __future__ import annotations

from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .... import _kernels
from ....maths import MODULATIONS
from ...run import Run
from ...settings import Settings
from ...tally import Tally
from ..coded import LEAST_NOISE, SymbolLink, count_errors, llr_information
from ..modem import noise_in_band
from ..randomness import random_source
from .grid import grids
from .link import OfdmLink, Reception

# Steps of 1/60, up to the code's highest rate, 0.95.
CODE_RATES = tuple(Fraction(sixtieths, 60) for sixtieths in range(2, 58))
# Stretches of a run, and frames in each, on which grids and then modulations are ranked.
_GRID_SAMPLE, _MODULATION_SAMPLE = (2, 4), (8, 6)
_GRIDS_KEPT = 2
# Grids are ranked by Shannon's formula at half the SINR, which is about what the code achieves.
_GAP = 2
# A frame is expected to decode if its LLRs hold this much more than the code rate, in bits a bit.
# It only sets where the search starts: on EVA from 10 to 30 dB, mostly within two steps of the end.
_MARGIN = 0.05
# Choices that promise this share of the best one's goodput are tried too.
_CLOSE = 0.97


class _Choice(NamedTuple):
    """The expected goodput is in bit/s, and the information in bits a data symbol."""

    expected_goodput: float
    information: float
    link: OfdmLink
    bits: int
    rate_index: int


class Search:
    """One draw at one SNR."""

    def __init__(self, system: Settings, draw: int, snr_db: float, run: Run) -> None:
        self._point = system.channel.seed, draw, snr_db
        self._run = run
        self._band = system.frame.bandwidth
        self._rates = (system.code_rate,) if system.modulation else CODE_RATES
        self._orders = [b for name, b in MODULATIONS.items() if system.modulation in (None, name)]
        paths = system.paths(draw).after(run.settle or 0)
        density = noise_in_band(system, snr_db) / self._band
        # A Doppler that drifts is at its largest at one end of the run.
        seconds = run.duration or run.frames * grids(system.frame, 0)[0].seconds
        met = paths.over(seconds)
        allowed = grids(system.frame, np.abs([met.dopplers, met.after(seconds).dopplers]).max())
        self.links = [OfdmLink(grid, paths, density, seconds) for grid in allowed]

    def best(self) -> Tally:
        kept = sorted(self.links, key=self._promise, reverse=True)[:_GRIDS_KEPT]
        choices = [self._predict(link, bits) for link in kept for bits in self._orders]
        choices.sort(key=lambda choice: choice.expected_goodput, reverse=True)
        enough = _CLOSE * choices[0].expected_goodput
        close = [choice for choice in choices[1:] if choice.expected_goodput > enough]
        return max(map(self._climb, [choices[0], *close]), key=_goodput)

    def send(self, link: OfdmLink, bits: int, code_rate: Fraction) -> Tally:
        """The counts of the whole run at one choice."""
        grid, sent = link.grid, 0

        def carry(symbols: NDArray, rng: np.random.Generator) -> NDArray:
            nonlocal sent
            start, sent = sent * grid.seconds, sent + len(symbols)
            return link.carry(symbols, start, rng).llrs(bits)

        orders = np.full(grid.data_symbols, bits, np.uint8)
        timed = SymbolLink(orders, carry, np.nan, grid.seconds * self._band)
        frames = self._run.frames_of(grid.seconds)
        return count_errors(timed, code_rate, frames, random_source(*self._point))

    def _sample(
        self, link: OfdmLink, bits: int, stretches: int, length: int
    ) -> list[tuple[NDArray, Reception]]:
        """Random bits and what became of them, on stretches spread evenly over the run."""
        grid, rng = link.grid, random_source(*self._point, stream=1)
        frames = max(self._run.frames_of(grid.seconds), 1)
        length = min(length, frames)
        stretches = min(stretches, -(-frames // length))
        orders = np.full(length * grid.data_symbols, bits, np.uint8)
        sample = []
        for first in (np.arange(stretches) + 0.5) / stretches * (frames - length):
            coded = rng.integers(2, size=(length, bits * grid.data_symbols), dtype=np.uint8)
            symbols = _kernels.qam_map(coded.ravel(), orders).reshape(length, -1)
            sample.append((coded, link.carry(symbols, first * grid.seconds, rng)))
        return sample

    def _promise(self, link: OfdmLink) -> float:
        """Roughly the bits a second that a grid could carry."""
        sinr = [
            np.abs(heard.gains) ** 2 / np.maximum(heard.disturbance, LEAST_NOISE)
            for _, heard in self._sample(link, MODULATIONS["qpsk"], *_GRID_SAMPLE)
        ]
        bits = np.minimum(np.log2(1 + np.array(sinr) / _GAP), max(self._orders))
        return float(bits.mean() * link.grid.data_symbols / link.grid.seconds)

    def _predict(self, link: OfdmLink, bits: int) -> _Choice:
        sample = self._sample(link, bits, *_MODULATION_SAMPLE)
        held = np.concatenate([llr_information(heard.llrs(bits), coded) for coded, heard in sample])
        held /= bits * link.grid.data_symbols
        rates = np.array(self._rates, float)
        delivered = rates * np.mean(held[:, None] >= np.minimum(rates + _MARGIN, 0.99), axis=0)
        goodput = delivered.max() * bits * link.grid.data_symbols / link.grid.seconds
        return _Choice(goodput, max(bits * float(held.mean()), 0), link, bits, delivered.argmax())

    def _climb(self, choice: _Choice) -> Tally:
        @cache
        def tally(index: int) -> Tally:
            return self.send(choice.link, choice.bits, self._rates[index])

        index = choice.rate_index
        while True:
            here = tally(index)
            # A rate is worth trying only if it would win without any loss.
            to_beat = self._rates[index] * here.delivered_bits / max(here.bits, 1)
            nearby = (i for i in (index - 1, index + 1) if 0 <= i < len(self._rates))
            hopeful = (i for i in nearby if self._rates[i] > to_beat)
            step = next((i for i in hopeful if _goodput(tally(i)) > _goodput(here)), None)
            if step is None:
                return here._replace(information_rate=choice.information)
            index = step


def _goodput(tally: Tally) -> float:
    return tally.delivered_bits / tally.airtime if tally.airtime else 0
