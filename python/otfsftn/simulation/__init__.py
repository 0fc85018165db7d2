# SPDX-License-Identifier: GPL-3.0-or-later
"""Monte Carlo sweeps and the figures of the paper."""

from .channels import EqualTaps, SteadyLevel
from .curve import Curve
from .engine import run_sweep
from .intervals import Estimate
from .plots import plot_curves
from .sweep import Sweep
from .system import CSI, SCHEMES, System
from .tally import METRICS

__all__ = [
    "CSI",
    "METRICS",
    "SCHEMES",
    "Curve",
    "EqualTaps",
    "Estimate",
    "SteadyLevel",
    "Sweep",
    "System",
    "plot_curves",
    "run_sweep",
]
