# SPDX-License-Identifier: GPL-3.0-or-later
"""Channel estimation in the delay-Doppler domain, for a transmitter that relies on reciprocity.

The far end sends one impulse in the delay-Doppler grid, which in time is one pulse in each of the N
slots. It has the energy of the symbols that an embedded pilot and its guard would displace. Unlike
the modem's estimator, which follows a burst section by section, this one must give a single set of
paths for a whole frame.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from ...maths import ChannelModel, FrameConfig, Paths
from ...maths.model import raised_cosine
from .randomness import complex_noise

_MAX_PATHS = 24
# The lags, in symbols, that are read before the earliest and after the latest path.
_PULSE_TAIL = 3
# Grid points per delay bin and per Doppler bin, from which each path is refined.
_GRID_DENSITY = 4
_REFINING_STEPS = 12
# A new path must explain this many times the noise power. Noise alone does so in about 1% of fits.
_THRESHOLD = 11
# Relative to the pilot as received: how well the ideal pulse describes the blocks' finite one.
_MODEL_ERROR = 1e-6


def check_sounding(frame: FrameConfig, paths: Paths) -> None:
    """Raise ValueError unless the pilot can tell the delays and Dopplers of these paths."""
    if frame.N < 2 or frame.prefix + 2 * _PULSE_TAIL >= frame.M:
        raise ValueError(
            f"a delay-Doppler pilot needs N of 2 or more, and M above the prefix plus "
            f"{2 * _PULSE_TAIL}, which is {frame.prefix + 2 * _PULSE_TAIL}"
        )
    if paths.delays.max() * frame.symbol_rate > frame.prefix + 1e-9:
        raise ValueError(f"a delay-Doppler pilot measures delays up to the prefix, {frame.prefix}")


def sound(
    frame: FrameConfig, channel: ChannelModel, noise: float, rng: np.random.Generator
) -> Paths:
    """The paths that explain a pilot sent through the channel, by matching pursuit off the grid."""
    from scipy.optimize import least_squares

    pilot = _Pilot(frame)
    clean = pilot.observe(channel.receive(pilot.symbols))
    seen = clean + complex_noise(rng, clean.shape, noise)
    noise += _MODEL_ERROR * np.vdot(seen, seen).real

    def fit(places: NDArray) -> tuple[NDArray, NDArray]:
        """The gains at these delays and Dopplers, and what they leave unexplained."""
        atoms = pilot.responses(*places.reshape(2, -1))
        # Paths of unit power at most: this keeps two near ones from cancelling with huge gains.
        gram = atoms.conj().T @ atoms + noise * np.eye(atoms.shape[1])
        gains = np.linalg.solve(gram, atoms.conj().T @ seen)
        return gains, seen - atoms @ gains

    def misfit(places: NDArray) -> NDArray:
        gains, left = fit(places)
        return np.append(left / np.sqrt(noise), gains).view(float)

    places, left = np.zeros((2, 0)), seen
    while places.shape[1] < _MAX_PATHS:
        place, energy = pilot.strongest(left)
        if places.size and energy < _THRESHOLD * noise:
            break
        places = np.c_[places, place]
        limits = np.repeat(
            [[0, -frame.N], [frame.prefix + 1e-10, frame.N]], places.shape[1], axis=1
        )
        refined = least_squares(misfit, places.ravel(), bounds=limits, max_nfev=_REFINING_STEPS)
        places = refined.x.reshape(2, -1)
        gains, left = fit(places)
    return Paths(gains, places[0] / frame.symbol_rate, places[1] * frame.spacing / frame.N)


class _Pilot:
    """The pilot, and its whitened response over slots and lags. Delays and Dopplers are in taps."""

    def __init__(self, frame: FrameConfig) -> None:
        self._frame = frame
        self._lags = np.arange(-_PULSE_TAIL, frame.prefix + _PULSE_TAIL + 1)
        self._starts = _PULSE_TAIL + frame.M * np.arange(frame.N)
        self._amplitude = np.sqrt(min(2 * frame.prefix + 1, frame.M))
        self.symbols = np.zeros(frame.symbols)
        self.symbols[self._starts] = self._amplitude
        covariance = scipy.linalg.toeplitz(raised_cosine(frame, self._lags + _PULSE_TAIL))
        self._whitener = np.linalg.inv(np.linalg.cholesky(covariance))

    def observe(self, received: NDArray) -> NDArray[np.complex128]:
        return np.ravel(received[self._starts[:, None] + self._lags] @ self._whitener.T)

    def responses(self, delays: NDArray, dopplers: NDArray) -> NDArray[np.complex128]:
        """One column for each path of unit gain."""
        both = self._over_slots(dopplers)[:, None] * self._over_lags(delays, dopplers)
        return np.asarray(both.reshape(-1, delays.size))

    def strongest(self, seen: NDArray) -> tuple[tuple[float, float], float]:
        """The delay and Doppler on the grid that explain the most energy, and that energy."""
        frame = self._frame
        delays = np.linspace(0, frame.prefix, _GRID_DENSITY * frame.prefix + 1)
        dopplers = np.arange(-frame.N / 2, frame.N / 2, 1 / _GRID_DENSITY)
        slots, lags = self._over_slots(dopplers), self._over_lags(delays, np.zeros(delays.size))
        matched = slots.conj().T @ seen.reshape(frame.N, -1) @ lags.conj()
        energies = np.abs(matched) ** 2 / frame.N / np.linalg.norm(lags, axis=0) ** 2
        row, column = np.unravel_index(energies.argmax(), energies.shape)
        return (float(delays[column]), float(dopplers[row])), float(energies.max())

    def _over_slots(self, dopplers: NDArray) -> NDArray[np.complex128]:
        return np.exp(2j * np.pi * np.outer(self._starts, dopplers) / self._frame.symbols)

    def _over_lags(self, delays: NDArray, dopplers: NDArray) -> NDArray[np.complex128]:
        after = self._lags[:, None] - delays
        turned = np.exp(2j * np.pi * dopplers * after / self._frame.symbols)
        return self._amplitude * self._whitener @ (raised_cosine(self._frame, after) * turned)
