# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's equations as printed, in dense NumPy.

This is the baseline of the design benchmark and the reference of the tests, so it shares no
arithmetic with the maths package.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from ...maths import FrameConfig, Paths


def _raised_cosine(t: NDArray, beta: float) -> NDArray:
    """g(t), with t in Nyquist intervals."""
    denominator = 1 - (2 * beta * t) ** 2
    pole = np.abs(denominator) < 1e-9
    taper = np.cos(np.pi * beta * t) / np.where(pole, 1, denominator)
    return np.sinc(t) * np.where(pole, np.pi / 4, taper)


def printed_matrices(frame: FrameConfig, paths: Paths) -> tuple[NDArray, NDArray]:
    """H and G."""
    MN = frame.M * frame.N
    k, m = np.ogrid[:MN, :MN]
    delay_taps = paths.delays * frame.M * frame.spacing
    doppler_taps = paths.dopplers * frame.N / frame.spacing
    H = np.zeros((MN, MN), complex)
    for h, delay, doppler in zip(paths.gains, delay_taps, doppler_taps, strict=True):
        turn = np.exp(2j * np.pi * doppler * (k - delay) / MN)
        H += h * turn * _raised_cosine((k - m - delay) * frame.alpha, frame.beta)
    return H, _raised_cosine((k - m) * frame.alpha, frame.beta)


def _bisect_powers(xi: NDArray, phi: NDArray, noise: float) -> NDArray:
    floors = noise / np.maximum(xi, 1e-100)
    low, high = 0.0, xi.size + (floors * phi).min()
    for _ in range(100):
        level = (low + high) / 2
        gamma = np.maximum(level / phi - floors, 0)
        low, high = (level, high) if gamma @ phi < xi.size else (low, level)
    return gamma


@dataclass(frozen=True)
class DenseDesign:
    """The paper's symbols. F takes time-domain symbols to the delay-Doppler domain."""

    F: NDArray
    P: NDArray
    D: NDArray
    xi: NDArray
    phi: NDArray
    gamma: NDArray
    rate: float


def dense_design(
    frame: FrameConfig, H: NDArray, G: NDArray, E: NDArray, precoder: str, snr_db: float
) -> DenseDesign:
    """Sections II and III of the paper, in which the energy matrix E is G itself."""
    MN, noise = frame.M * frame.N, 10 ** (-snr_db / 10)
    F = np.kron(scipy.linalg.dft(frame.N, "sqrtn"), np.eye(frame.M))
    H_eq = F @ H @ F.conj().T
    G_eq = F @ G @ F.conj().T
    E_eq = G_eq if E is G else F @ E @ F.conj().T
    lambdas, V = np.linalg.eigh(G_eq)
    whiten = V.conj().T / np.sqrt(lambdas)[:, None]
    B = whiten @ H_eq
    gram = B.conj().T @ B
    xi, U = scipy.linalg.eigh(gram, E_eq) if precoder == "optimal" else np.linalg.eigh(gram)
    xi, U = xi[::-1], np.ascontiguousarray(U[:, ::-1])
    phi = np.sum(U.conj() * (E_eq @ U), axis=0).real
    uniform = precoder == "evd-uniform"
    gamma = np.full(MN, MN / phi.sum()) if uniform else _bisect_powers(xi, phi, noise)
    D = (B @ U).conj().T @ whiten
    rate = np.log2(1 + gamma * xi / noise).sum() / ((1 + frame.beta) * MN * frame.alpha)
    return DenseDesign(F, U * np.sqrt(gamma), D, xi, phi, gamma, rate)
