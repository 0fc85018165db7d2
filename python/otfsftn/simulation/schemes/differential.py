# SPDX-License-Identifier: GPL-3.0-or-later
"""Differential QPSK with soft multiple-symbol detection."""

from __future__ import annotations

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ... import _kernels

# Each further symbol in the window costs four times the work and gains less than the last.
_WINDOW = 5
# Relative to the signal. It keeps the covariance invertible on a flat channel without noise.
_LEAST_DISTURBANCE = 1e-4
# Likelihoods stop here, at exp(-60), short of the slow denormals of single precision.
_LEAST_METRIC = -60


def encode_differentially(symbols: NDArray) -> NDArray:
    """Along the last axis: a reference of 1, then the running product of the symbols."""
    return np.cumprod(np.insert(symbols, 0, 1, axis=-1), axis=-1)


class DifferentialDetector:
    """The likelihood of every sequence in a sliding window, for a channel known by its statistics.

    `gains` serve only to measure the channel's covariance along a window. `disturbance` is the
    power of noise and interference. A window of 2 is the conventional differential detector.
    """

    def __init__(self, gains: NDArray, disturbance: float, window: int = _WINDOW) -> None:
        self._window = window = min(window, gains.shape[-1])
        stretches = sliding_window_view(gains, window, axis=-1).reshape(-1, window)
        covariance = stretches.T @ stretches.conj() / len(stretches)
        floor = _LEAST_DISTURBANCE * covariance[0, 0].real
        precision = np.linalg.inv(covariance + max(disturbance, floor) * np.eye(window))

        labels = np.array(list(itertools.product((0, 1), repeat=2 * window - 2)), np.uint8)
        symbols = _kernels.qam_map(labels.ravel(), np.full(labels.size // 2, 2, np.uint8))
        sequences = encode_differentially(symbols.reshape(len(labels), -1))
        # ln p(y | s) = -Σ conj(y_i)·s_i·precision_ij·conj(s_j)·y_j, whose diagonal is free of s.
        self._pairs = i, j = np.triu_indices(window, 1)
        weights = -2 * precision[i, j] * sequences[:, i] * sequences[:, j].conj()
        self._weights = np.ascontiguousarray(weights.conj(), np.complex64).view(np.float32).T
        self._labels = np.stack([labels == 0, labels == 1]).astype(np.float32)

    def llrs(self, received: NDArray) -> NDArray[np.float32]:
        """Two LLRs per step along each row, each from the window that is centred on that step."""
        windows = sliding_window_view(received.astype(np.complex64), self._window, axis=-1)
        i, j = self._pairs
        products = np.ascontiguousarray(windows[..., i].conj() * windows[..., j])
        metrics = products.view(np.float32) @ self._weights
        metrics -= metrics.max(axis=-1, keepdims=True)
        likelihoods = np.exp(np.maximum(metrics, _LEAST_METRIC))
        zeros, ones = (likelihoods @ labels for labels in self._labels)
        by_window = np.log(zeros / ones).reshape(*windows.shape[:-1], -1, 2)
        steps = np.arange(received.shape[-1] - 1)
        starts = np.clip(steps - (self._window - 1) // 2, 0, windows.shape[-2] - 1)
        return np.asarray(by_window[..., starts, steps - starts, :])
