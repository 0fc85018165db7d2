# SPDX-License-Identifier: GPL-3.0-or-later
"""Precoded faster-than-Nyquist OTFS for GNU Radio."""

from . import _logs, kernels, released  # noqa: F401
from .blocks import *  # noqa: F403
from .maths import *  # noqa: F403
from .modem import *  # noqa: F403

# CMake, pyproject.toml and the conda recipe read this line. A test holds CITATION.cff to it.
__version__ = "0.3.0"
