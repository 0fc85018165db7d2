# SPDX-License-Identifier: GPL-3.0-or-later
"""The frames since the last choice, as arrays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels import frame_run, tabulate


class Heard(NamedTuple):
    """Each field has an item for each frame, and is named as in frame_report or in its header."""

    decoded: NDArray[np.bool_]
    failed: NDArray[np.bool_]  # a frame that was not tried is neither
    is_laboured: NDArray[np.bool_]
    is_poll: NDArray[np.bool_]
    moves: NDArray[np.bool_]  # its plan does
    plan_id: NDArray[np.int32]
    bits: NDArray[np.int32]
    rate: NDArray[np.int32]
    slot: NDArray[np.int32]
    snr: NDArray[np.float64]
    open_loop_sinr: NDArray[np.float64]
    capacity_sinr: NDArray[np.float64]
    planned_snr: NDArray[np.float64]
    doppler_spread: NDArray[np.float64]
    information: NDArray[np.float64]
    excess: NDArray[np.float64]  # the EVM over that expected, or 0
    spectra: NDArray[np.float64]  # rows of band_snr, or else of cell_snr

    @property
    def passed(self) -> NDArray[np.bool_]:
        """The verdict that a rate is judged by."""
        return self.decoded & ~self.is_laboured

    @staticmethod
    def of(runs: list[frame_run], takes_bands: bool) -> Heard:
        return Heard(**tabulate(runs, takes_bands))
