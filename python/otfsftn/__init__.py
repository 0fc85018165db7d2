# SPDX-License-Identifier: GPL-3.0-or-later
"""Precoded faster-than-Nyquist OTFS for GNU Radio."""

from . import _logs, kernels, released  # noqa: F401
from .blocks import *  # noqa: F403
from .maths import *  # noqa: F403
from .modem import *  # noqa: F403

__version__ = "0.1.0"
