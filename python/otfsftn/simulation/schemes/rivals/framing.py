# SPDX-License-Identifier: GPL-3.0-or-later
"""From a frame's samples to the air and back: its prefixes, its pulse and the paths."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from ....maths import FrameConfig, Paths
from ....maths.model import raised_cosine

#: Where a rival waveform guards against echoes: with one cyclic prefix for the frame, with one for
#: each slot, or with zeros at the end of each slot.
PREFIX_KINDS = ("frame", "slot", "zeros")
# A tap below this share of a path's gain is the rounding error of a delay that is a whole number.
_LEAST_TAP = 1e-7
# Taps that are gathered before they are added to the matrix, which bounds the memory.
_GATHERED_TAPS = 1 << 21


class Framing:
    """Samples come one a symbol interval, with time zero at the first of the frame's own.

    A rectangular pulse sends each slot as M subcarriers that start and stop at once. Any other is
    the frame's root raised cosine with its matched filter. Tails beyond the frame's span are left
    out. With `word`, so many further samples go before each slot, and come last in every vector.
    """

    def __init__(self, frame: FrameConfig, kind: str, is_rectangular: bool, word: int = 0) -> None:
        self.frame, self._is_rectangular = frame, is_rectangular
        self.size = frame.symbols + word * frame.N
        self._air, kept = _on_air(frame, kind, word)
        #: The samples on the air, with all prefixes.
        self.length = self._air.size
        self._positions = np.flatnonzero(kept)[np.argsort(self._air[kept])]
        #: When each sample is received, in symbols.
        self.times = self._positions - self._positions[0]
        span, M = frame.span, frame.M
        self._lags = np.arange(-span, span + 1)
        # Each slot of a rectangular pulse is periodic, and any other pulse has silence around it.
        self._margin = span + frame.symbols
        if is_rectangular:
            self._lags = self._lags[(2 * self._lags >= -M) & (2 * self._lags < M)]
            periodic = M * np.arange(frame.N)[:, None] + np.arange(-span, M + span) % M
            self._source = np.r_[periodic.ravel(), np.full(2 * span + 1, self.size)]
            places = self._air // M * (M + 2 * span) + span + self._air % M
            self._places = np.r_[np.full(self._margin, periodic.size + span), places]
        else:
            silence = np.full(2 * span + 1, self.size)
            self._source = np.r_[silence, self._air, silence]
            before = np.maximum(np.arange(-self._margin, 0), -span - 1)
            self._places = silence.size + np.r_[before, np.arange(self.length)]

    def _taps(self, offsets: NDArray) -> NDArray:
        """The pulse at each lag (columns), for delays of a fraction of a symbol (rows)."""
        t, M = self._lags - offsets[:, None], self.frame.M
        if not self._is_rectangular:
            return raised_cosine(self.frame, t)
        # The subcarriers run from -M/2, so an even number of them lies half a spacing low.
        return np.asarray(np.sinc(t) / np.sinc(t / M) * np.exp(-1j * np.pi * (1 - M % 2) * t / M))

    def _centres(self, whole_delay: int, rows: NDArray | slice = np.s_[:]) -> NDArray[np.int_]:
        return np.asarray(self._places[self._margin + self._positions[rows] - whole_delay])

    def spread(self, samples: NDArray) -> NDArray[np.complex128]:
        """The samples as delayed() takes them."""
        return np.append(samples, 0).astype(complex)[self._source]

    def delayed(self, spread: NDArray, delay: float) -> NDArray[np.complex128]:
        """What is received through one still path of unit gain. The delay is in symbols."""
        whole = round(delay)
        filtered = np.convolve(spread, self._taps(np.array([delay - whole]))[0])
        return np.asarray(filtered[self._centres(whole) - self._lags[0]])

    def matrix(self, paths: Paths) -> scipy.sparse.csr_matrix:
        """H, from the samples sent to those received."""
        rate, size = self.frame.symbol_rate, self.size
        delays = paths.delays * rate
        wholes = np.round(delays).astype(int)
        total = scipy.sparse.csr_matrix((size, size), dtype=complex)
        batch = max(_GATHERED_TAPS // size, 1)
        for whole in np.unique(wholes):
            alike = np.flatnonzero(wholes == whole)
            taps = self._taps(delays[alike] - whole)
            used = np.abs(taps).max(axis=0) > _LEAST_TAP
            values = np.zeros((size, used.sum()), complex)
            for some in np.split(np.arange(alike.size), range(batch, alike.size, batch)):
                rays = Paths(*(column[alike[some]] for column in paths.in_samples(1)))
                turns = rays.turns(self.times[:, None] / rate - rays.delays)
                values += rays.gains * turns @ taps[some][:, used]
            columns = self._source[self._centres(whole)[:, None] - self._lags[used]]
            sent = columns < size
            starts = np.r_[0, sent.sum(axis=1).cumsum()]
            part = scipy.sparse.csr_matrix((values[sent], columns[sent], starts), total.shape)
            total += part
        return total

    def oversampled(self, samples: NDArray) -> NDArray[np.complex128]:
        """Rows of frames as they go on the air in turn, at the frame's sps."""
        from scipy.signal import upfirdn

        frame = self.frame
        if not self._is_rectangular:
            shaped = upfirdn(frame.pulse_taps(), samples[:, self._air].ravel(), frame.sps)
            whole = shaped[frame.span * frame.sps :][: len(samples) * self.length * frame.sps]
            return np.asarray(whole.reshape(len(samples), -1))
        centres = self._places[self._margin :] - self._lags[0]
        phases = self._taps(-(np.arange(frame.sps) - frame.sps // 2) / frame.sps)
        parts = [[np.convolve(self.spread(x), taps)[centres] for taps in phases] for x in samples]
        return np.asarray(np.swapaxes(parts, 1, 2).reshape(len(samples), -1) / np.sqrt(frame.sps))


def _on_air(frame: FrameConfig, kind: str, word: int) -> tuple[NDArray[np.int_], NDArray[np.bool_]]:
    """The sample that each symbol interval carries, and whether the receiver keeps it."""
    size, prefix = frame.symbols, 0 if kind == "zeros" else frame.prefix
    blocks = np.arange(size).reshape(frame.N if word or kind == "slot" else 1, -1)
    back = np.arange(-prefix, 0)
    # Where words cut a frame with one prefix, each slot repeats the end of the slot before.
    prefixes = blocks[:, back % frame.M] if kind == "slot" else (blocks[:, :1] + back) % size
    words = size + np.arange(len(blocks) * word).reshape(len(blocks), word)
    kept = np.repeat([True, False, True], [word, prefix, blocks.shape[1]])
    return np.hstack([words, prefixes, blocks]).ravel(), np.tile(kept, len(blocks))
