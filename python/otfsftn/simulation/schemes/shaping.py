# SPDX-License-Identifier: GPL-3.0-or-later
"""From time-domain symbols to the samples that a scheme radiates, and the time that they take."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...maths import FrameConfig


def with_prefix(frame: FrameConfig, blocks: NDArray, oversampling: int = 1) -> NDArray:
    """Each block along the last axis, after its cyclic prefix."""
    size = blocks.shape[-1]
    return blocks[..., np.arange(-frame.prefix * oversampling, size) % size]


def shaped(frame: FrameConfig, blocks: NDArray) -> NDArray[np.complex128]:
    """Eq. (3) for blocks sent back to back, each with a prefix. One row of samples for a frame."""
    from scipy.signal import upfirdn

    symbols = with_prefix(frame, blocks).ravel()
    samples = upfirdn(frame.pulse_taps(), symbols, frame.sps)[frame.span * frame.sps :]
    return np.asarray(samples[: symbols.size * frame.sps].reshape(len(blocks), -1))


def frame_airtime(frame: FrameConfig, model: str) -> float:
    """The seconds of a frame times its band. The printed equations count no prefix."""
    prefix = 0 if model == "paper" else frame.prefix
    return frame.time_bandwidth * (1 + prefix / frame.symbols)
