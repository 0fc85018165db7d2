# SPDX-License-Identifier: GPL-3.0-or-later
"""The maths of the scheme, in NumPy and SciPy. It needs no flowgraph."""

from .frame import FrameConfig
from .paths import Paths

__all__ = ["FrameConfig", "Paths"]
