# SPDX-License-Identifier: GPL-3.0-or-later
"""The matrices of one frame: z = H s + noise of covariance σ0² G, at an energy of sᴴ E s.

All act on time-domain symbols. The paper's H_eq and G_eq are their images under the OTFS
transform, which is unitary and so changes no eigenvalue.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from .._kernels import fractional_delay
from .banded import Cholesky, Matrix, dense
from .frame import FrameConfig
from .paths import Paths

#: The two models of a frame: the printed equations, and what the blocks do to the samples.
MODELS = ("paper", "waveform")
#: The largest MN for which MN × MN matrices are built.
MAX_EXACT_SYMBOLS = 4096
MAX_PATHS = 4096
_GAIN_RANGE_DB = 200
# In symbol rates. The waveform model turns the signal under the matched filter at the Doppler of
# time zero, which is right to about -50 dB if that changes by no more than this within a frame.
_DRIFT_IN_FRAME = 1e-3


def check_exact_size(symbols: int) -> None:
    """Raise ValueError for a frame whose MN by MN matrices would take too much time and memory."""
    if symbols > MAX_EXACT_SYMBOLS:
        raise ValueError(
            f"M*N = {symbols} is too large for an exact design: the limit is "
            f"{MAX_EXACT_SYMBOLS} symbols"
        )


def check_paths(frame: FrameConfig, paths: Paths, model: str = "waveform") -> None:
    """Raise ValueError unless the model of this frame can carry these paths.

    Delays must lie within the prefix, or within the frame in the paper's model, and Dopplers within
    half the symbol rate. In the waveform model, a Doppler may drift by a thousandth of the symbol
    rate within a frame.
    """
    if model not in MODELS:
        raise ValueError(f"the model must be {' or '.join(MODELS)}, not {model!r}")
    if not 1 <= len(paths) <= MAX_PATHS:
        raise ValueError(f"a channel needs from 1 to {MAX_PATHS} paths, not {len(paths)}")
    strongest = np.abs(paths.gains).max()
    if not 10 ** (-_GAIN_RANGE_DB / 20) <= strongest <= 10 ** (_GAIN_RANGE_DB / 20):
        raise ValueError(
            f"the strongest path's gain must be within ±{_GAIN_RANGE_DB} dB, not {strongest:g}"
        )
    if paths.delays.min() < 0:
        raise ValueError(f"a path's delay cannot be negative: {paths.delays.min():g} s")
    longest = float(paths.delays.max())
    delay = longest * frame.symbol_rate
    # The printed equations have no prefix in them: they assume one that is long enough.
    name, room = ("frame", frame.symbols - 1) if model == "paper" else ("prefix", frame.prefix)
    if delay > room + 1e-9:
        raise ValueError(
            f"a path's delay of {delay:.6g} symbols ({longest:.4g} s) is beyond the {name}, "
            f"which allows {room}: use a longer {name}"
        )
    fastest = np.abs(paths.dopplers).max()
    if fastest > frame.symbol_rate / 2:
        raise ValueError(
            f"a path's Doppler of {fastest:g} Hz is above half the symbol rate, "
            f"{frame.symbol_rate / 2:g} Hz"
        )
    steepest, limit = (
        np.abs(paths.drifts).max(),
        _DRIFT_IN_FRAME * frame.symbol_rate**2 / frame.symbols,
    )
    if model == "waveform" and steepest > limit:
        raise ValueError(
            f"a path's Doppler drift of {steepest:g} Hz/s is above the {limit:g} Hz/s that this "
            "frame allows: use a wider spacing or a smaller N"
        )


def raised_cosine(frame: FrameConfig, symbols: NDArray) -> NDArray[np.float64]:
    """The paper's g(t), with t in symbols, in a form that has no removable poles."""
    t = frame.alpha * symbols
    return np.pi / 4 * np.sinc(t) * (np.sinc(frame.beta * t + 0.5) + np.sinc(frame.beta * t - 0.5))


def _rotating_gains(frame: FrameConfig, paths: Paths) -> NDArray[np.complex128]:
    """Each path's gain (columns) at each of the frame's sampling instants (rows)."""
    times = np.arange(frame.symbols)[:, None] / frame.symbol_rate
    return paths.gains * paths.turns(times - paths.delays)


def _paper_channel(frame: FrameConfig, paths: Paths) -> NDArray[np.complex128]:
    n = frame.symbols
    check_exact_size(n)
    lags = np.arange(n - 1, -n, -1)
    pulses = raised_cosine(frame, lags - paths.delays[:, None] * frame.symbol_rate)
    gains = _rotating_gains(frame, paths)
    channel = np.empty((n, n), complex)
    for k in range(n):
        window = pulses[:, n - 1 - k : 2 * n - 1 - k]
        channel[k] = gains[k].real @ window + 1j * (gains[k].imag @ window)
    return channel


def pulse_correlation(frame: FrameConfig) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Lags in symbols, and g there as the blocks' taps make it."""
    taps = frame.pulse_taps().astype(float)
    lags = np.arange(-2 * frame.span, 2 * frame.span + 1)
    return lags, np.correlate(taps, taps, "full")[:: frame.sps]


def path_responses(
    frame: FrameConfig, paths: Paths
) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """Lags in symbols, and each path's response there through shaper, delay and matched filter.

    The Doppler turns the signal under the matched filter, so it is part of the response.
    """
    taps = frame.pulse_taps().astype(float)
    times = (np.arange(taps.size) - taps.size // 2) / frame.sample_rate
    pieces = []
    for delay, doppler in zip(paths.delays, paths.dopplers, strict=True):
        first_lag, interpolator = fractional_delay(delay * frame.sample_rate)
        turning = taps * np.exp(2j * np.pi * doppler * times)
        response = np.convolve(np.convolve(taps, interpolator), turning[::-1])
        start = first_lag - (taps.size - 1)
        skipped = -start % frame.sps
        pieces.append(((start + skipped) // frame.sps, response[skipped :: frame.sps]))
    low = min(start for start, _ in pieces)
    lags = np.arange(low, max(start + piece.size for start, piece in pieces))
    responses = np.zeros((len(paths), lags.size), complex)
    for row, (start, piece) in zip(responses, pieces, strict=True):
        row[start - low :][: piece.size] = piece
    return lags, responses


def _waveform_channel(frame: FrameConfig, paths: Paths) -> Matrix:
    n = frame.symbols
    lags, responses = path_responses(frame, paths)
    entries = _rotating_gains(frame, paths) @ responses
    rows, columns = np.broadcast_arrays(np.arange(n)[:, None], np.arange(n)[:, None] - lags)
    sent = (columns >= -frame.prefix) & (columns < n)
    return scipy.sparse.csr_matrix((entries[sent], (rows[sent], columns[sent] % n)), (n, n))


class PulseModel:
    """G and E with their factors: what all channels share for one frame shape."""

    def __init__(self, frame: FrameConfig, model: str) -> None:
        n = frame.symbols
        self._dimensions = frame.dimensions
        self.noise: Matrix
        self.energy: Matrix
        if model == "paper":
            self.noise = self.energy = scipy.linalg.toeplitz(raised_cosine(frame, np.arange(n)))
            return
        sent = n + frame.prefix
        lags, g = pulse_correlation(frame)
        inside = np.abs(lags) < sent
        overlap = scipy.sparse.diags(g[inside], lags[inside], (sent, sent), format="csr")
        add_prefix = scipy.sparse.identity(n, format="csr")[np.arange(-frame.prefix, n) % n]
        self.noise = overlap[:n, :n]
        self.energy = add_prefix.T @ overlap @ add_prefix

    @cached_property
    def noise_factor(self) -> Cholesky:
        return Cholesky(self.noise)

    @cached_property
    def energy_factor(self) -> Cholesky:
        return self.noise_factor if self.energy is self.noise else Cholesky(self.energy)

    @cached_property
    def noise_in_band(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Λ and V of G = V Λ Vᵀ, without the eigenvalues that vanish outside the band."""
        return self._in_band(self.noise)

    @cached_property
    def energy_in_band(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The same for E."""
        return self.noise_in_band if self.energy is self.noise else self._in_band(self.energy)

    def _in_band(self, matrix: Matrix) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        values, vectors = scipy.linalg.eigh(_dense_copy(matrix), driver="evd")
        return values[-self._dimensions :], vectors[:, -self._dimensions :]


_pulse_model = lru_cache(maxsize=4)(PulseModel)


def _dense_copy(matrix: Matrix) -> NDArray:
    check_exact_size(matrix.shape[0])
    return dense(matrix.copy())


@dataclass(frozen=True, eq=False)
class ChannelModel:
    """One frame through one channel. H, G and E are dense, and built when read.

    Attributes:
        channel: H as it is stored, which is sparse in the waveform model.
        pulse: G and E as they are stored, with their factors.
    """

    channel: Matrix
    pulse: PulseModel

    @property
    def H(self) -> NDArray[np.complex128]:
        """The channel from time-domain symbols to matched-filter samples, (MN, MN): eq. (9)."""
        return _dense_copy(self.channel)

    @property
    def G(self) -> NDArray[np.float64]:
        """The noise's covariance over σ0², (MN, MN): G[k, m] = g((k - m) α T0)."""
        return _dense_copy(self.pulse.noise)

    @property
    def E(self) -> NDArray[np.float64]:
        """The matrix, (MN, MN), for which sᴴ E s is the energy that the symbols s radiate."""
        return _dense_copy(self.pulse.energy)

    def receive(self, symbols: ArrayLike) -> NDArray[np.complex128]:
        """The matched filter's output H s without noise: eq. (8).

        Args:
            symbols: The time-domain symbols s, of shape (MN,) or (frames, MN).

        Returns:
            The samples z, in the same shape.
        """
        return np.asarray(self.channel @ np.asarray(symbols).T).T


def channel_model(frame: FrameConfig, paths: Paths, model: str = "waveform") -> ChannelModel:
    """The matrices of z = H s + η, with E[η ηᴴ] = σ0² G, for one frame through one channel.

    Args:
        frame: The frame and its pulse.
        paths: The channel.
        model: "paper" for the printed equations, or "waveform" for what the blocks do.
    """
    check_paths(frame, paths, model)
    build = _paper_channel if model == "paper" else _waveform_channel
    return ChannelModel(build(frame, paths), _pulse_model(frame, model))
