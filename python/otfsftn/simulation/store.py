# SPDX-License-Identifier: GPL-3.0-or-later
"""The names that earlier versions had here. Nothing in the package uses it."""

from .journal import Journal, Point, open_journal  # noqa: F401
from .results import *  # noqa: F403
